"""Which rows a share's groundings can read, as a chain of semi-joins.

A share grounds a rule where one variable stands for one of its own constants. A grounding passes the rule's guard, so
the rows that the guard joins to that variable limit the next variables, and so on. The share needs every row of an atom
whose arguments keep within those limits. A row too many does no harm.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, assert_never

from mostly.errors import Span
from mostly.grounding.arithmetic import LinearRule, filters_on, summed_over, unsummed
from mostly.grounding.database import Database
from mostly.grounding.grounder import formula_to_ground
from mostly.grounding.guards import Guard, Listed, Possible, alternatives_of, guard_of, guard_of_members
from mostly.grounding.joiner import Joiner
from mostly.grounding.rows import RuleOptions
from mostly.grounding.selection import Selection
from mostly.language import syntax as s
from mostly.language.nodes import all_nodes

_MOST_JOINS = 6  # a variable that lies further from the share's constants is left without a limit


class ConstantSet(NamedTuple):
    """A set of constants: those in one column of the rows of a request."""

    depth: int
    """The number of semi-joins that lead to it."""
    request: int
    position: int


OWN = ConstantSet(0, -1, -1)
"""The share's own constants."""

Limits = Mapping[str, ConstantSet]
"""The constants that some variables can stand for."""


class RowRequest(NamedTuple):
    """The rows whose arguments at some positions each lie in a set, or equal a code. With no limits, all rows."""

    predicate: str
    limits: tuple[tuple[int, ConstantSet | int], ...]


class Needs:
    """Collects the requests of one share. `database` gives the model, and its evidence must list every type."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._schema = database.schema
        self._span: Span | None = None
        self.requests: dict[RowRequest, int] = {}
        """Numbered in their order, in which each comes after those of its sources."""
        self.whole: dict[str, Span | None] = {}
        """The predicates that are needed whole, and the first rule or target line that needs each."""

    def add(self, request: RowRequest) -> int:
        if not request.limits:
            self.whole.setdefault(request.predicate, self._span)
        return self.requests.setdefault(request, len(self.requests))

    def add_rule(self, rule: s.Rule, limits: Limits) -> None:
        self._span = rule.span
        formula = formula_to_ground(rule)
        joiner = Joiner(self._database, formula, rule.span)
        variables = s.free_variables(formula)
        if not isinstance(formula, s.Arithmetic):
            self._join(Selection(formula, joiner, RuleOptions(rule)).guard, variables, [formula], limits)
            return
        atoms = [each.atom for each in formula.left + formula.right if each.atom]
        counted = {node.variable for node in all_nodes(formula) if isinstance(node, s.Cardinality)}
        for found in self._join(LinearRule(formula, joiner, RuleOptions(rule)).guard, variables, [], limits):
            for atom in atoms:
                summed = summed_over(atom)
                filters = filters_on(formula, atom)
                self._join(((Listed(unsummed(atom)),),), summed, filters, found, given=variables)
                if counted.intersection(summed) and atom.predicate not in self._database.evidence.open:
                    self.add(RowRequest(atom.predicate, ()))  # the count is of all the constants in that argument
                    self._read(filters, found)

    def add_target_line(self, atom: s.Atom, condition: s.Formula, limits: Limits) -> None:
        self._span = atom.span
        variables = s.free_variables(s.And((atom, condition)))
        self._join(guard_of(condition, True, self._schema), variables, [condition], limits)

    def _join(
        self,
        guard: Guard,
        variables: Sequence[str],
        formulas: Sequence[s.Formula],
        limits: Limits,
        given: Collection[str] = (),
    ) -> list[Limits]:
        """Request what a join and its formulas read. Gives the limits under each alternative of the guard."""
        wanted = {*given, *variables}
        found: list[Limits] = []
        for conditions in alternatives_of(guard, wanted, given, self._database.evidence.functions):
            joined = [each for each in conditions if isinstance(each, Listed | Possible)]
            narrowed = self._follow(joined, wanted, limits)
            found.append({name: source for name, source in narrowed.items() if name in wanted})
            self._read(
                formulas, found[-1], {each.atom for each in joined if wanted >= set(s.free_variables(each.atom))}
            )
        return found

    def _follow(self, waiting: list[Listed | Possible], wanted: Collection[str], limits: Limits) -> Limits:
        """Join first through the arguments with the most constants: a limit on one with few leaves most rows in."""
        while waiting:
            ranks = [self._selectivity(each.atom, limits) for each in waiting]
            best = max(ranks)
            if not best or -best[1] >= _MOST_JOINS:
                break
            reached = [each for each, rank in zip(waiting, ranks, strict=True) if rank == best]
            waiting = [each for each, rank in zip(waiting, ranks, strict=True) if rank != best]
            further: dict[str, ConstantSet] = {}
            for condition in reached:
                request = self._request(condition.atom, limits)
                number = self.add(request)
                depth = 1 + max(limit.depth for _, limit in request.limits if isinstance(limit, ConstantSet))
                for position, term in enumerate(condition.atom.arguments):
                    if isinstance(term, s.Variable) and (term.name in wanted or isinstance(condition, Possible)):
                        further.setdefault(term.name, ConstantSet(depth, number, position))
            limits = further | dict(limits)
        for condition in waiting:
            self.add(self._request(condition.atom, limits))
        return limits

    def _selectivity(self, atom: s.Atom, limits: Limits) -> tuple[int, ...]:
        """Of its best limited argument: the size of its type, and less the depth of its limit. Empty if it has none."""
        declared = self._database.evidence.declared
        found = (
            (len(declared[self._database.sorts.of_place[atom.predicate, position]]), -limits[term.name].depth)
            for position, term in enumerate(atom.arguments)
            if isinstance(term, s.Variable) and term.name in limits
        )
        return max(found, default=())

    def _read(self, formulas: Sequence[s.Formula], limits: Limits, requested: Collection[s.Atom] = ()) -> None:
        for formula in formulas:
            match formula:
                case s.Atom():
                    if formula not in requested and formula.predicate not in self._database.evidence.functions:
                        self.add(self._request(formula, limits))
                case s.Quantified():
                    self._members(formula.body, s.bound_variables(formula), limits)
                case s.SoftQuantified():
                    self._soft_members(formula, limits)
                case _:
                    self._read(s.children(formula), limits, requested)

    def _members(self, body: s.Formula, bound: Sequence[str], limits: Limits) -> None:
        free = s.free_variables(body)
        given = [name for name in free if name not in bound]
        for variables in {tuple(bound), tuple(name for name in bound if name in free)}:
            self._join(guard_of_members(body, variables, self._schema)[0], variables, [body], limits, given)

    def _soft_members(self, formula: s.SoftQuantified, limits: Limits) -> None:
        """The joins of `FormulaGrounder.quotient`, and of an ordered average."""
        bound = s.bound_variables(formula)
        both = s.And((formula.condition, formula.claim))

        def pairs(needed: s.Formula) -> None:
            self._join(guard_of(needed, True, self._schema), bound, [both], limits, s.free_variables(formula))

        match semantics := self._schema.quantifiers[formula.quantifier].semantics:
            case "ramp":
                self._members(formula.condition, bound, limits)
                pairs(both)
            case "count":
                self._members(both, bound, limits)
            case "owa":
                pairs(formula.condition)
            case _:
                assert_never(semantics)

    def _request(self, atom: s.Atom, limits: Limits) -> RowRequest:
        """The share's own constants are limit enough. Constants count last, so that many rules make few requests."""
        terms = list(enumerate(atom.arguments))
        sets = [(n, limits[term.name]) for n, term in terms if isinstance(term, s.Variable) and term.name in limits]
        codes = [(n, self._database.evidence.codes[term.text]) for n, term in terms if isinstance(term, s.Constant)]
        return RowRequest(atom.predicate, tuple([each for each in sets if each[1] == OWN] or sets or codes))
