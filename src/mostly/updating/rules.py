"""Changes to the rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.grounder import Grounding, penalties_of
from mostly.grounding.rows import Match
from mostly.language.parser import parse
from mostly.language.schema import Schema, analyse
from mostly.language.slips import warn_of_slips
from mostly.language.syntax import PredicateDeclaration, QuantifierDeclaration, Rule, Statement, Theory
from mostly.language.weights import rule_index
from mostly.program.arrays import Mask, offsets_from
from mostly.program.multipliers import with_multipliers
from mostly.settings import one_or_many


@dataclass(frozen=True)
class RuleChange:
    """Rules that go, by their old numbers from 0, and statements that come after all others."""

    removed: frozenset[int]
    added: tuple[Statement, ...]

    @staticmethod
    def read(schema: Schema, add: str | Sequence[str], remove: int | Sequence[int]) -> "RuleChange":
        """From the user's text and rule numbers, which count from 1."""
        texts = one_or_many(add)
        if not all(isinstance(text, str) for text in texts):
            raise MostlyError(
                "the rules to add must be text", remedy='Write add_rules="1: Knows(A, B) -> Likes(A, B)".'
            )
        added = parse("\n".join(texts), "<added rules>").statements
        for statement in added:
            declares = isinstance(statement, PredicateDeclaration) and not schema.find(statement.name)
            if not (declares or isinstance(statement, Rule | QuantifierDeclaration)):
                remedy = "Change facts and targets with those arguments. For anything else, ground the model again."
                raise MostlyError("only rules, quantifiers and new predicates can be added", statement.span, remedy)
        count = len(schema.theory.rules)
        return RuleChange(frozenset(rule_index(number, count) for number in one_or_many(remove)), added)

    def __bool__(self) -> bool:
        return bool(self.removed or self.added)

    def apply(self, schema: Schema, retired: Sequence[Rule]) -> Schema:
        """Every predicate stays, with its spelling and its arity. `retired` are the rules that were removed before."""
        theory = schema.theory
        whole = analyse(Theory(theory.logic, (*retired, *theory.statements, *self.added)))
        statements = whole.theory.statements[len(retired) :]
        warn_of_slips([each for each in statements[len(theory.statements) :] if isinstance(each, Rule)])
        places = [place for place, statement in enumerate(statements) if isinstance(statement, Rule)]
        gone = {places[number] for number in self.removed}
        kept = tuple(statement for place, statement in enumerate(statements) if place not in gone)
        return replace(whole, theory=Theory(theory.logic, kept), predicates=schema.predicates | whole.predicates)

    def sources(self, old: Grounding) -> list[int | None]:
        """For each rule of the new grounding, its number in the old one. Those of predicate properties come last."""
        written = len(old.instance.schema.theory.rules)
        kept = [number for number in range(written) if number not in self.removed]
        return [*kept, *(None for each in self.added if isinstance(each, Rule)), *range(written, len(old.rules))]


def with_rules(old: Grounding, rules: tuple[Rule, ...], sources: Sequence[int | None]) -> tuple[Grounding, Mask]:
    """The old rows under the new rules' numbers, and which rows stay. A rule without a source has none yet."""
    number = np.full(len(old.rules), -1, np.int32)
    for new, source in enumerate(sources):
        if source is not None:
            number[source] = new
    rows, penalties = old.program.rows, old.program.penalties
    rule = number[penalties.rule_of(rows.rule)]
    stays = rule >= 0
    rows = rows.take(stays)
    count, factor = penalties.count_of(rows.rule), penalties.factor_of(rows.rule)
    rows, penalties = with_multipliers(replace(rows, rule=rule[stays]), penalties_of(rules), count, factor)
    return replace(
        old,
        program=replace(old.program, rows=rows, penalties=penalties),
        rules=rules,
        first_row=offsets_from(np.bincount(rule[stays], minlength=len(rules))),
        assignments=tuple({} if source is None else old.assignments[source] for source in sources),
        matches=tuple(Match.NONE if source is None else old.matches[source] for source in sources),
        deferred={int(number[source]): size for source, size in old.deferred.items() if number[source] >= 0},
    ), stays
