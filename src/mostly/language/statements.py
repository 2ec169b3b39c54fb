"""Reads Lark's trees as rules and declarations."""

import re
from collections.abc import Sequence
from typing import Any, cast, get_args

from mostly.errors import unknown_name, warn
from mostly.language import syntax as s
from mostly.language.arithmetic import ArithmeticReader
from mostly.language.formulas import FormulaReader, is_view
from mostly.language.nodes import check_nesting
from mostly.language.pieces import Piece
from mostly.language.spelling import INTEGERS
from mostly.language.trees import edge, listed, ungrouped


class StatementReader(FormulaReader):
    def statement(self, piece: Piece) -> s.Statement:
        match piece.type:
            case "fact":
                return self._fact(piece)
            case "target":
                return self._target(piece)
            case "type":
                return self._type(piece)
            case "predicate":
                return self._predicate(piece)
            case "quantifier":
                return self._quantifier(piece)
        return self.rule(piece)

    def logic(self, piece: Piece) -> s.Logic:
        return cast(s.Logic, self._choice(piece.children[1], "logic", get_args(s.Logic)))

    def rule(self, piece: Piece) -> s.Rule:
        pieces = piece.children
        weight = pieces[0] if len(pieces) > 1 and pieces[1].type == "COLON" else None
        body, *ending = pieces if weight is None else pieces[2:]
        filters = [each for each in ending if each.type == "filter"]
        formula: s.Formula | s.Arithmetic
        if ungrouped(body).type == "relation":
            formula = ArithmeticReader(self, ungrouped(body)).read(self._filters(filters))
        elif filters:
            raise self.error("only an arithmetic rule takes a filter", filters[0], "Put the condition in the body.")
        else:
            formula = self.formula(body)
        check_nesting(formula)
        squared = self._check_ending(piece, weight is not None, [each for each in ending if each.type != "filter"])
        if weight is None:
            return s.Rule(formula, span=self.span(piece))
        number, atom = self._weight(weight)
        return s.Rule(formula, self.number(number), squared, atom, span=self.span(piece), weight_span=self.span(number))

    def _weight(self, piece: Piece) -> tuple[Piece, s.Atom | None]:
        """The number, and the atom that it multiplies."""
        if piece.type == "NUMBER":
            return piece, None
        if piece.type == "product" and [each.type for each in piece.children[:-1]] == ["NUMBER", "TIMES"]:
            number, _, atom = piece.children
            if is_view(atom) or atom.type in ("NAME", "call"):
                return number, self.view(atom) if is_view(atom) else self.atom(atom)
        remedy = "Write it as in 2: or, for a weight from data, as in 1 * Score(A, B):"
        raise self.error("a weight is a number, or a finite number times one atom", piece, remedy)

    def _check_ending(self, rule: Piece, weighted: bool, marks: Sequence[Piece]) -> bool:
        """Checks the exponent or period against the weight, and tells whether the rule is squared."""
        for mark in marks:
            if mark.type == "PERIOD" and weighted:
                remedy = "Remove the period to keep the weight, or remove the weight to make the rule hard."
                raise self.error("this rule has both a weight and a period", mark, remedy)
            if mark.type == "EXPONENT" and mark not in ("^1", "^2"):
                raise self.error("an exponent is ^1 or ^2", mark, "Write ^2, with no space, to square the penalty.")
            if mark.type == "EXPONENT" and not weighted:
                remedy = "Begin the rule with a weight, as in 1:, or end it with just a period to make it hard."
                raise self.error("a rule with an exponent needs a weight", mark, remedy)
        if len(marks) > 1:
            raise self.error("the rule has already ended", marks[1], "Remove this.")
        if not marks and not weighted:
            remedy = "Begin it with a weight, as in 1:, or end it with a period to make it hard."
            raise self.error("this rule has neither a weight nor a period", rule, remedy)
        return marks == ["^2"]

    def _filters(self, pieces: Sequence[Piece]) -> tuple[s.Filter, ...]:
        kept: dict[str, s.Filter] = {}
        for piece in pieces:
            _, name, _, condition, _ = piece.children
            variable = self.variable(name)
            if earlier := kept.pop(variable.name, None):
                message = f"this filter is ignored, because a later one is also on {variable.name}"
                warn(message, earlier.span, "Join the two conditions with & in one filter.")
            kept[variable.name] = s.Filter(variable, self.formula(condition), span=self.span(piece))
        return tuple(kept.values())

    def _fact(self, piece: Piece) -> s.Fact:
        _, atom, *value = piece.children
        return s.Fact(self.atom(atom), self.number(value[1]) if value else 1.0, span=self.span(piece))

    def _target(self, piece: Piece) -> s.Target:
        pieces = piece.children
        atoms = tuple(self.atom(each) for each in pieces if each.type == "plain_atom")
        condition = self.formula(pieces[-1]) if pieces[-2].type == "WHERE" else None
        if condition:
            check_nesting(condition)
        return s.Target(atoms, condition, span=self.span(piece))

    def _type(self, piece: Piece) -> s.TypeDeclaration:
        constants: tuple[str, ...] | range
        match piece.children[3:]:
            case [word]:
                if word != "integers":
                    raise self.error("expected the type's constants", word, 'Write {"a", "b"}, 1..30 or integers.')
                constants = INTEGERS
            case [first, dots, last] if dots.type == "RANGE":
                constants = range(self._integer(first), self._integer(last) + 1)
                if constants.start >= constants.stop:
                    raise self.error("this range is empty", dots, "Put the smaller number first.")
            case members:
                constants = tuple(self.constant(each).text for each in members[1:-1:2])
        return s.TypeDeclaration(str(edge(piece.children[1])), constants, span=self.span(piece))

    def _integer(self, piece: Piece) -> int:
        if not re.fullmatch(r"-?(0|[1-9][0-9]{0,17})", edge(piece)):
            remedy = "Write at most 18 digits and no leading zero, or list the constants between { and }."
            raise self.error("a range runs between whole numbers", piece, remedy)
        return int(edge(piece))

    def _predicate(self, piece: Piece) -> s.PredicateDeclaration:
        _, signature, *words = piece.children
        names = [each.children[0] for each in listed(signature) if each.type == "named"]
        types = [each.children[2] if each.type == "named" else each for each in listed(signature)]
        for each in types:
            if each.type != "NAME":
                raise self.error("expected the name of a type", each, "Name a type, or write _ for any constant.")
        if names and len(names) < len(types):
            unnamed = next(each for each in listed(signature) if each.type != "named")
            remedy = "Name all arguments or none, as in: predicate Rates(user: Person, item: Film)"
            raise self.error("this argument has no name, but others do", unnamed, remedy)
        known = (*get_args(s.Property), "real")
        chosen = [self._choice(each, "property", known) for each in words if each != ","]
        return s.PredicateDeclaration(
            str(edge(signature)),
            tuple(map(str, types)),
            cast(Any, tuple(each for each in chosen if each != "real")),
            tuple(map(str, names)),
            "real" in chosen,
            span=self.span(piece),
        )

    def _quantifier(self, piece: Piece) -> s.QuantifierDeclaration:
        _, name, _, shape, *modifiers = piece.children
        semantics = cast(Any, self._choice(shape, "kind of quantifier", get_args(s.Semantics)))
        low, high = map(
            self.number, self._pair(shape, "count(1, 5)" if semantics == "count" else f"{semantics}(0.25, 0.75)")
        )
        given: dict[str, Piece] = {}
        for modifier in modifiers:
            word = self._choice(modifier, "modifier", ("observed", "smoothed"))
            if word in given or (word == "observed" and modifier.children):
                raise self.error(
                    f"{word} is misused", modifier, "Write observed, smoothed(strength, prior) or both, once."
                )
            given[word] = modifier
        smoothing = self._smoothing(given["smoothed"]) if "smoothed" in given else None
        observed = "observed" in given
        return s.QuantifierDeclaration(
            str(edge(name)), low, high, semantics, observed, smoothing, span=self.span(piece)
        )

    def _smoothing(self, piece: Piece) -> s.Smoothing:
        strength, prior = self._pair(piece, "smoothed(2, 0.5)")
        smoothing = s.Smoothing(self.number(strength), self.formula(prior), span=self.span(piece))
        check_nesting(smoothing.prior)
        return smoothing

    def _pair(self, call: Piece, example: str) -> Sequence[Piece]:
        if len(listed(call)) != 2:
            raise self.error(f"{edge(call)} takes two arguments", call, f"Write it as in {example}.")
        return listed(call)

    def _choice(self, piece: Piece, what: str, known: Sequence[str]) -> str:
        word: str = str(edge(piece))
        if word not in known:
            raise unknown_name(what, word, known, self.span(edge(piece)))
        return word
