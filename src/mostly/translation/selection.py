"""Hard rules that select the value of a variable with the most, or the fewest, witnesses.

A *witness* of a candidate y is a tuple z that satisfies the formula. Candidates are ranked, and y may rank below y'
only if a one-to-one map takes the witnesses of y to those of y'.

For marginals the ranking and the maps must be unique, given an order of the constants. The rules of the paper's
Section 6 leave some worlds with no extension and others with several. They are corrected in three places: a tie is a
map *onto* the witnesses of y'; a map exists only from lower to higher rank; and a map's image leaves out no earlier
witness of y'.
"""

from collections.abc import Iterator, Mapping, Sequence

from mostly.language import syntax as s
from mostly.language.clauses import substitute
from mostly.translation.record import FreshNames

Typed = Sequence[tuple[s.Variable, str]]
"""Variables with their types."""
Tuple = tuple[s.Variable, ...]


def linear_order(name: str, context: Typed, sort: str, variables: FreshNames) -> list[s.Statement]:
    """A predicate that orders a type, in a way of its own for each value of the context."""
    a, b, c = (s.Variable(variables.fresh(stem)) for stem in "ABC")

    def before(low: s.Variable, high: s.Variable) -> s.Atom:
        return s.Atom(name, (*(variable for variable, _ in context), low, high))

    return [
        *_unknown(name, [*context, (a, sort), (b, sort)]),
        s.Rule(_implies([before(a, b), before(b, a)], _equal((a,), (b,)))),
        s.Rule(_implies([before(a, b), before(b, c)], before(a, c))),
        s.Rule(s.Or((before(a, b), before(b, a)))),
    ]


class ExtremeSelection:
    """The candidate is `typed[place]`. The variables before it are its context, and those after it its witnesses."""

    def __init__(
        self, formula: s.Formula, typed: Typed, place: int, predicates: FreshNames, variables: FreshNames
    ) -> None:
        self._formula = formula
        self._variables = variables
        self._context = typed[:place]
        self._witness = typed[place + 1 :]
        self._y, self._sort = typed[place]
        self._x, self._z = (tuple(variable for variable, _ in part) for part in (self._context, self._witness))
        (self._other,) = self._copy((self._y,))
        self._w, self._z2, self._w2 = (self._copy(self._z) for _ in range(3))
        self._rank = predicates.fresh("Ranks")
        self._map = predicates.fresh("Maps")
        self.selected = s.Atom(predicates.fresh("Selected"), (*self._x, self._y))

    def statements(self, *, largest: bool, orders: Mapping[str, str] | None) -> list[s.Statement]:
        """With the predicates that order each type, the new atoms have one value in each world."""
        candidate, other = (self._y, self._sort), (self._other, self._sort)
        images = zip(self._w, (sort for _, sort in self._witness), strict=True)
        rules = [*self._select(largest), *(self._break_ties(orders) if orders else ())]
        return [
            *linear_order(self._rank, self._context, self._sort, self._variables),
            *_unknown(self._map, [*self._context, candidate, other, *self._witness, *images]),
            *_unknown(self.selected.predicate, [*self._context, candidate]),
            *map(s.Rule, rules),
        ]

    def _select(self, largest: bool) -> Iterator[s.Formula]:
        y = self._y
        other = self._other
        z = self._z
        w = self._w
        maps = self._maps
        image = s.Quantified("exists", w, s.conjunction([self._holds(other, w), maps(z, w)]))
        yield _implies([self._ranks(y, other), self._holds(y, z)], image)
        yield _implies([maps(z, w), maps(z, self._w2)], _equal(w, self._w2))
        yield _implies([maps(z, w), maps(self._z2, w)], _equal(z, self._z2))
        yield s.Quantified("exists", (y,), self.selected)
        beyond = self._ranks(y, other) if largest else self._ranks(other, y)
        yield _implies([self.selected, beyond], _equal((y,), (other,)))

    def _break_ties(self, orders: Mapping[str, str]) -> Iterator[s.Formula]:
        y = self._y
        other = self._other
        z = self._z
        w = self._w
        z2 = self._z2
        w2 = self._w2
        maps = self._maps
        names = [orders[sort] for _, sort in self._witness]
        reached = s.Quantified("exists", z2, maps(z2, w2))
        onto = s.Quantified("forall", w2, s.Implies(self._holds(other, w2), reached))
        yield s.Implies(maps(z, w), s.conjunction([self._ranks(y, other), self._holds(y, z), self._holds(other, w)]))
        yield _implies([self._ranks(y, other), onto], s.Atom(orders[self._sort], (y, other)))
        yield _implies([maps(z, w), maps(z2, w2), _not_after(names, z, z2)], _not_after(names, w, w2))
        yield _implies([maps(z, w), self._holds(other, w2), _not_after(names, w2, w)], reached)

    def _copy(self, variables: Tuple) -> Tuple:
        return tuple(s.Variable(self._variables.fresh(each.name)) for each in variables)

    def _holds(self, y: s.Variable, z: Tuple) -> s.Formula:
        return substitute(self._formula, {old.name: new for old, new in zip((self._y, *self._z), (y, *z), strict=True)})

    def _ranks(self, low: s.Variable, high: s.Variable) -> s.Atom:
        return s.Atom(self._rank, (*self._x, low, high))

    def _maps(self, z: Tuple, w: Tuple) -> s.Atom:
        return s.Atom(self._map, (*self._x, self._y, self._other, *z, *w))


def _unknown(name: str, typed: Typed) -> list[s.Statement]:
    variables, sorts = zip(*typed, strict=True)
    return [s.PredicateDeclaration(name, sorts), s.Target((s.Atom(name, variables),))]


def _implies(body: Sequence[s.Formula], head: s.Formula) -> s.Formula:
    return s.Implies(s.conjunction(body), head)


def _equal(one: Tuple, other: Tuple) -> s.Formula:
    return s.conjunction([s.Compare("==", a, b) for a, b in zip(one, other, strict=True)])


def _not_after(orders: Sequence[str], one: Tuple, other: Tuple) -> s.Formula:
    """The lexicographic order of tuples."""
    first = s.Atom(orders[0], (one[0], other[0]))
    if len(one) == 1:
        return first
    return s.And((first, s.Implies(_equal(one[:1], other[:1]), _not_after(orders[1:], one[1:], other[1:]))))
