"""Whether a clause has the same groundings in soft logic as in the others.

Soft logic binds variables to listed atoms, and the others bind them to types. Where a body atom is not listed the
clause holds, so that grounding costs nothing either way. The other differences are looked for here.
"""

from collections.abc import Iterator

from mostly.errors import MostlyError
from mostly.language import syntax as s
from mostly.language.clauses import as_clause, rename_apart, signed_atoms
from mostly.language.properties import wholly_open
from mostly.language.schema import Schema
from mostly.language.sorts import infer_sorts
from mostly.translation.extent import Extent


class VariableRanges:
    def __init__(self, schema: Schema, extent: Extent | None) -> None:
        self._sorts = infer_sorts(schema)
        self._extent = extent
        self._complete = wholly_open(schema.theory) | (extent.complete if extent else set())

    def differences(self, rule: s.Rule) -> Iterator[tuple[str, frozenset[str], MostlyError]]:
        """Each variable whose range may differ, with its types and the reason."""
        assert not isinstance(rule.formula, s.Arithmetic)
        formula = rename_apart(rule.formula)
        atoms = s.atoms_in(formula)
        plain = signed_atoms(as_clause(formula))
        for name in s.free_variables(formula):
            holders = [atom for atom in atoms if name in s.free_variables(atom)]
            direct = [(atom, positive) for atom, positive in plain if atom in holders]
            binders = [atom for atom, positive in direct if not positive]
            sorts = self._sorts.of_variables(holders)[name]
            # A grounding that soft logic skips lists no holder. If all atoms are holders, its cost is a constant.
            constant = not rule.hard and len(holders) == len(atoms) and len(direct) in (0, len(atoms))
            listed = [atom.predicate for atom in [atom for atom, _ in direct] or holders]
            if not self._stays_within(sorts, self._sorts.of_variables(binders).get(name)):
                message = f"{name} fills arguments of different types, which soft logic does not intersect"
                yield name, sorts, MostlyError(message, rule.span, "Give these arguments one type.")
            elif not (binders or constant or self._complete.intersection(listed)):
                message = (
                    f"{name} ranges over the listed atoms of {listed[0]} in soft logic, but elsewhere over its type"
                )
                remedy = f"Bind {name} with an atom in the rule's body, or list every atom of {listed[0]}."
                yield name, sorts, MostlyError(message, rule.span, remedy)

    def _stays_within(self, sorts: frozenset[str], bound: frozenset[str] | None) -> bool:
        """Whether each constant that soft logic binds, from body atoms of the types `bound`, has all of `sorts`."""
        if len(sorts) == 1 or bound == sorts:
            return True
        if self._extent is None:
            return False
        reach = [self._extent.shared_by(bound)] if bound else [self._extent.constants[sort] for sort in sorts]
        return all(len(constants) == len(self._extent.shared_by(sorts)) for constants in reach)
