"""The formula of a foxPSL rule."""

from mostly.formats.trees import Text, VariableNames, closing
from mostly.language import syntax as s
from mostly.language.pieces import Piece, Token
from mostly.language.trees import edge, ungrouped

SETS = "set-valued arguments"


def is_variable(name: str) -> bool:
    return name[0].isupper()


class RuleReader:
    def __init__(self, text: Text) -> None:
        self._text = text
        self._names = VariableNames()

    def read(self, tokens: list[Token]) -> s.Formula:
        """`EXISTS` covers the head wherever it stands, and each literal is summed over its own variables."""
        first = tokens[0]
        bound = dict[str, Token]()
        tokens = self._without_quantifiers(tokens[1:] if first == "=>" else tokens, bound)
        if not tokens:
            raise self._text.error("expected a rule", first)
        tree = ungrouped(self._text.tree(tokens))
        body, head = (tree.children[0], tree.children[2]) if tree.type == "implies" else (None, tree)
        premises = self._literals(body, "conjunction") if body else []
        conclusions = self._literals(head, "disjunction")
        in_body, in_head = (set(s.free_variables(s.Or(tuple(side)))) for side in (premises, conclusions))
        for name, token in bound.items():
            if name in in_body:
                raise self._text.error(
                    f"{token} is quantified, but also stands in the body", token, "Rename one of them."
                )
            if name not in in_head:
                raise self._text.error(f"{token} is no variable of the head", token, "Check its spelling.")
        for index, literal in enumerate(conclusions):
            if variables := tuple(s.Variable(name) for name in s.free_variables(literal) if name in bound):
                conclusions[index] = s.Quantified("exists", variables, literal, span=literal.span)
        claim = s.disjunction(conclusions)
        return s.Implies(s.conjunction(premises), claim) if premises else claim

    def _without_quantifiers(self, tokens: list[Token], bound: dict[str, Token]) -> list[Token]:
        kept = []
        index = 0
        while index < len(tokens):
            token = tokens[index]
            if token in ("EXISTS", "FOREACH", "FORALL") and tokens[index + 1 : index + 2] == ["["]:
                end = closing(tokens, index + 1)
                inner = tokens[index + 2 : end]
                index = end
                if token != "EXISTS" or any(each != "," for each in inner[1::2]):
                    raise self._text.unsupported(
                        "quantifiers over sets", token, "Write EXISTS [X, Y], over individuals."
                    )
                bound |= {self._names[str(each)]: each for each in inner[::2]}
            elif token in ("{", "["):
                raise self._text.unsupported(SETS, token, "Give each member an atom of its own.")
            else:
                kept.append(token)
            index += 1
        return kept

    def _literals(self, piece: Piece, kind: str) -> list[s.Formula]:
        piece = ungrouped(piece)
        return [self._literal(each) for each in (piece.children[::2] if piece.type == kind else [piece])]

    def _literal(self, piece: Piece) -> s.Formula:
        piece = ungrouped(piece)
        inner = piece.children
        span = self._text.span(piece)
        if piece.type == "negation" and inner[1].type == "call":
            return s.Not(self._literal(inner[1]), span=span)
        if piece.type != "call" or any(each.type != "NAME" for each in inner[2:-1:2]):
            remedy = "A rule reads a(X) && !b(X) => c(X) || d(X): && stands before the =>, and || after it."
            raise self._text.error("expected an atom, or ! and an atom", piece, remedy)
        return s.Atom(str(inner[0]), tuple(self._term(edge(each)) for each in inner[2:-1:2]), span=span)

    def _term(self, token: Token) -> s.Term:
        span = self._text.span(token)
        return (
            s.Variable(self._names[str(token)], span=span) if is_variable(token) else s.Constant(str(token), span=span)
        )
