"""What a user should hear about a ground program and about hard rules that fail."""

from collections.abc import Iterable, Sequence

import numpy as np

from mostly.errors import located, warn
from mostly.grounding.grounder import Grounding
from mostly.grounding.rows import Match
from mostly.grounding.tables import loaded_values
from mostly.language.printer import format_atom, format_formula
from mostly.language.syntax import Rule, atoms_in
from mostly.program.arrays import Floats, Mask

_SHOWN = 6
_STRETCH = 1 << 18
_CORRECT = (
    "Correct the data or the rules, or give one of these rules a weight."
    " For the world that breaks them least, infer with --least-violation (in Python, least_violation=True)."
)

Untouched = dict[str, tuple[int, tuple[int, ...]]]
"""For each predicate with targets that no rule reads: their number, and the codes of the first."""


def review(grounding: Grounding, *, most_probable: bool = True, untouched: Untouched | None = None) -> Grounding:
    """Warn of rules and targets that have no effect, and drop the constraints that the evidence breaks.

    `untouched` is needed where the grounding does not hold all the rows.
    """
    if not grounding.program.atoms:
        warn("the model has no targets, so there is nothing to infer", remedy="Add a `target` line or a targets table.")
    warn_of_idle_rules(grounding, range(len(grounding.rules)))
    if most_probable:
        _warn_of_zero_weights(grounding)
        untouched = untouched_targets(grounding, untouched_atoms(grounding)) if untouched is None else untouched
        _warn_of_untouched_targets(grounding, untouched)
    return drop_broken_constraints(grounding, quiet=False)


def drop_broken_constraints(grounding: Grounding, *, quiet: bool = True, keep: Sequence[int] = ()) -> Grounding:
    """Where the model's format does so, drop the hard rows that the evidence alone breaks, but for `keep`'s."""
    if (
        not grounding.instance.conventions.drops_broken_constraints
        or not (broken := broken_by_evidence(grounding)).any()
    ):
        return grounding
    for number, rule in enumerate(grounding.rules):
        low, high = grounding.first_row[number : number + 2]
        if number in keep:
            broken[low:high] = False
        elif not quiet and len(rows := low + np.flatnonzero(broken[low:high])):
            example = format_formula(grounding.ground_formula(rows[0]))
            which = f"{len(rows):,} of its groundings, such as {example}"
            warn(f"the observations alone break this hard rule in {which}", rule.span, "Those groundings are ignored.")
    return grounding.without_rows(broken)


def broken_by_evidence(grounding: Grounding) -> Mask:
    """The hard rows without a target. The grounder keeps such a row only when it is broken."""
    broken = np.zeros(len(grounding.program.rows), bool)
    for rule in np.flatnonzero(grounding.program.penalties.hard[: len(grounding.rules)]):
        low, high = grounding.first_row[rule : rule + 2]
        broken[low:high] = np.diff(grounding.program.rows.start[low : high + 1]) == 0
    return broken


def warn_of_broken_evidence(grounding: Grounding) -> bool:
    rows = np.flatnonzero(broken_by_evidence(grounding)).tolist()
    if rows:
        warn_of_conflict(grounding, rows, "the model is infeasible: the evidence alone breaks these hard rules")
    return bool(rows)


def warn_of_infeasibility(grounding: Grounding, conflict: Sequence[int], whole: Grounding | None = None) -> None:
    """`whole` has the rows that the evidence breaks, where `grounding` holds only the conflict."""
    if not warn_of_broken_evidence(whole or grounding):
        warn_of_conflict(grounding, conflict, "the model is infeasible: these hard rules cannot all hold")


def warn_of_violation(grounding: Grounding, rows: Sequence[int], violation: float, *, least: bool = False) -> None:
    """`rows` are the broken ones, the worst first. With `least`, the least-violating world was asked for."""
    if least:
        headline = f"the answer that breaks the hard rules least still breaks these, by up to {violation:.3g}"
        warn_of_conflict(grounding, rows, headline, "Correct the data or the rules if all of them should hold.")
    else:
        warn_of_conflict(grounding, rows, f"hard rules are left broken, by up to {violation:.3g}")


def untouched_atoms(grounding: Grounding) -> Mask:
    program = grounding.program
    untouched = np.ones(program.atoms + len(program.graph) + 1, bool)
    untouched[program.graph.child] = False
    for number in grounding.deferred:
        for atom in atoms_in(grounding.rules[number].formula):
            untouched[grounding.atoms_of(atom.predicate)] = False
    # Priors often touch every atom, and tend to come last.
    for end in range(len(program.rows.index), 0, -_STRETCH):
        untouched[program.rows.index[max(0, end - _STRETCH) : end]] = False
        if not untouched[: program.atoms].any():
            break
    return untouched[: program.atoms]


def with_loaded_values(grounding: Grounding, values: Floats) -> Floats:
    """Where the model's format does so, give the targets that no rule touches the values on their rows."""
    if grounding.instance.conventions.keep_loaded_values and (untouched := untouched_atoms(grounding)).any():
        return np.where(untouched, loaded_values(grounding), values)
    return values


def warn_of_conflict(grounding: Grounding, rows: Sequence[int], headline: str, remedy: str = _CORRECT) -> None:
    """Name the hard ground rules in `rows`."""
    spans = {row: grounding.span_of(row) for row in rows[:_SHOWN]}
    lines = [f"  {located(format_formula(grounding.ground_formula(row)), span)} ." for row, span in spans.items()]
    if len(rows) > _SHOWN:
        lines.append(f"  and {len(rows) - _SHOWN:,} more")
    warn(headline, next(iter(spans.values()), None), "\n".join([*lines, remedy]))


def warn_of_idle_rules(grounding: Grounding, numbers: Iterable[int]) -> None:
    for number in numbers:
        rule, match = grounding.rules[number], grounding.matches[number]
        if match != Match.SOME and (grounding.program.atoms or rule.hard):
            _warn_of_idle_rule(rule, match, grounding.evidence.open)


def _warn_of_idle_rule(rule: Rule, match: Match, opened: frozenset[str]) -> None:
    if match == Match.ZEROS:
        warn(
            "this rule always holds, because the rows that it matches have the value 0",
            rule.span,
            "Nothing is wrong if those values are meant.",
            summary="{count} rules always hold, because the rows that they match have the value 0",
        )
    elif match == Match.NONE and (rule.hard or any(atom.predicate in opened for atom in atoms_in(rule.formula))):
        warn(
            "this rule has no groundings" + ("" if rule.hard else " that involve a target"),
            rule.span,
            "Check that the constants and the predicates' rows match up.",
            summary="{count} rules have no groundings in this data, which is normal for a learned model",
        )
    else:
        warn(
            "this rule has no groundings that involve a target, because the atoms that it reads are all observed",
            rule.span,
            "It has no effect on this data. If it should have, check which atoms are targets.",
            summary="{count} rules read only observed atoms",
        )


def _warn_of_zero_weights(grounding: Grounding) -> None:
    weighted = [rule for rule in grounding.rules if not rule.hard]
    if weighted and not any(rule.weight for rule in weighted):
        message = "every weight is 0, so the answer is an arbitrary one of those that the hard rules allow"
        warn(message, weighted[0].span, "Give the rules weights, such as 1, or learn them.")


def untouched_targets(grounding: Grounding, untouched: Mask) -> Untouched:
    found: Untouched = {}
    for name, relation in grounding.evidence.relations.items() if untouched.any() else ():
        own = untouched[grounding.atoms_of(name)]
        if own.any():
            row = np.flatnonzero(relation.target)[own.argmax()]
            found[name] = int(own.sum()), tuple(int(column[row]) for column in relation.arguments)
    return found


def _warn_of_untouched_targets(grounding: Grounding, untouched: Untouched) -> None:
    for name, predicate in grounding.instance.schema.predicates.items():
        if name in untouched:
            count, codes = untouched[name]
            example = format_atom(name, list(map(grounding.evidence.constants.text, codes)))
            which = f"the target {example}" if count == 1 else f"{count:,} {name} targets, such as {example}"
            value = "the loaded one" if grounding.instance.conventions.keep_loaded_values else "0"
            warn(
                f"no rule touches {which}; the most probable value is then taken as {value}",
                predicate.span,
                "Add a prior, such as a rule with a small weight that says the atom is false.",
            )
