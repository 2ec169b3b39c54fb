"""Turns one phase of a configuration into a model with Java PSL's conventions."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mostly import progress
from mostly.data.table import Binding, Rows
from mostly.errors import MostlyError, unknown_name, warn
from mostly.formats.javapsl.config import Config
from mostly.formats.javapsl.document import Value
from mostly.formats.javapsl.options import JavaOptions, flag, number, warn_of_unused
from mostly.formats.javapsl.predicates import DataList, Phase, PredicateConfig
from mostly.formats.loaded import Conventions, Loaded
from mostly.language import syntax as s
from mostly.language.nodes import rewrite
from mostly.language.spelling import INTEGERS

_INTEGER_TYPE = s.TypeDeclaration("Id", INTEGERS)
_TEXT_TYPE = s.TypeDeclaration("Text")
_RELAXED_WEIGHT = 100.0


def load_phase(config: Config, phase: Phase = "infer") -> Loaded:
    """`phase_model` for the commands that have options and outputs of their own."""
    remedy = "Use --tolerance, --time-limit, --threads, --seed and --out, or run the configuration with `mostly psl`."
    warn_of_unused([config.options(phase)], (), remedy)
    if phase == "infer" and config.runs("learn"):
        progress.notice("note: `mostly psl --config` runs this configuration whole, with learning before inference")
    return phase_model(config, phase)


def phase_model(config: Config, phase: Phase) -> Loaded:
    """The rules that are common or the phase's own, with their weights as written, and the phase's data."""
    options = config.options(phase)
    declarations = _declarations(config, phase)
    integer_ids = flag(options, "runtime.db.intids", False)
    types = [t for t in (_INTEGER_TYPE, _TEXT_TYPE) if any(t.name in each.types for each in declarations.values())]
    rules = without_repeats(phase_rules(config, phase))
    if phase != "learn" and flag(options, "inference.relax", False):
        rules = _relaxed(rules, options)
    bindings = tuple(each for one in config.predicates for each in _bindings(one, phase, one.integers(integer_ids)))
    with_targets = {each.predicate for each in bindings if each.role == "targets"}
    conventions = Conventions(
        keep_loaded_values=True,
        drops_broken_constraints=True,
        drop_unlisted=not flag(options, "pam.throw", True),
        open_predicates=frozenset(with_targets | {each.name for each in config.predicates if each.force_open}),
        java_output=True,
        target_lines=False,
    )
    theory = s.Theory(statements=(*types, *declarations.values(), *rules))
    return Loaded(theory, bindings, conventions, paths=config.files)


def phase_rules(config: Config, phase: Phase) -> tuple[s.Rule, ...]:
    """One for each rule written, repeats included, with integer constants spelled as the data will."""
    declarations = _declarations(config, phase)
    return tuple(_typed(rule, declarations) for rule in config.rules(phase))


def identity(rule: s.Rule) -> object:
    """Equal for rules that differ only in weight."""
    return rule.formula, rule.hard, rule.squared


def _relaxed(rules: Sequence[s.Rule], options: JavaOptions) -> tuple[s.Rule, ...]:
    largest = max((rule.weight or 0.0 for rule in rules if not rule.hard), default=0.0) or 1.0
    weight = largest * number(options, "inference.relax.multiplier", _RELAXED_WEIGHT)
    squared = flag(options, "inference.relax.squared", True)
    return tuple(replace(rule, weight=weight, squared=squared) if rule.hard else rule for rule in rules)


def _declarations(config: Config, phase: Phase) -> dict[str, s.PredicateDeclaration]:
    integer_ids = flag(config.options(phase), "runtime.db.intids", False)
    declarations = {each.name.lower(): _declaration(each, integer_ids) for each in config.predicates}
    if len(declarations) < len(config.predicates):
        repeated = next(each for each in config.predicates if declarations[each.name.lower()].span != each.span)
        raise MostlyError(f"the predicate {repeated.name} is described twice", repeated.span, "Merge the two entries.")
    return declarations


def _declaration(predicate: PredicateConfig, integer_ids: bool) -> s.PredicateDeclaration:
    types = tuple((_INTEGER_TYPE if integer else _TEXT_TYPE).name for integer in predicate.integers(integer_ids))
    return s.PredicateDeclaration(predicate.name, types, span=predicate.span)


def without_repeats(rules: Iterable[s.Rule]) -> tuple[s.Rule, ...]:
    """Java PSL keeps the first of rules that differ only in weight; the weights do not add."""
    kept: dict[object, s.Rule] = {}
    for rule in rules:
        if kept.setdefault(identity(rule), rule) is not rule:
            message = "this rule repeats an earlier one and is dropped, as in Java PSL"
            warn(message, rule.span, "Remove it, or add its weight to the first.")
    return tuple(kept.values())


def _typed(rule: s.Rule, declarations: Mapping[str, s.PredicateDeclaration]) -> s.Rule:
    """Checks that its predicates are declared, and spells each integer constant as the data will: '007' is 7."""
    numeric: set[str] = set()

    def convert_atom(node: s.Node) -> s.Node:
        if not isinstance(node, s.Atom):
            return node
        declared = declarations.get(node.predicate.lower())
        if declared is None:
            known = [each.name for each in declarations.values()]
            raise unknown_name("predicate", node.predicate, known, node.span, 'Add it to "predicates".')
        terms = list(node.arguments)
        for index, (term, type_name) in enumerate(zip(terms, declared.types, strict=False)):  # `analyse` checks arity.
            if type_name == _INTEGER_TYPE.name:
                terms[index] = _as_integer(term)
                numeric.update(() if isinstance(term, s.Constant) else (term.name,))
        return replace(node, arguments=tuple(terms))

    def convert_comparison(node: s.Node) -> s.Node:
        if isinstance(node, s.Compare) and numeric.intersection(s.free_variables(node)):
            return replace(node, left=_as_integer(node.left), right=_as_integer(node.right))
        return node

    return rewrite(rewrite(rule, convert_atom), convert_comparison)


def _as_integer(term: s.Term) -> s.Term:
    if not isinstance(term, s.Constant):
        return term
    if not re.fullmatch(r"[-+]?[0-9]{1,19}", term.text):
        remedy = 'Write an integer, or make the argument a UniqueStringID in the predicate\'s "types".'
        raise MostlyError("this constant stands for an integer, but is not one", term.span, remedy)
    return replace(term, text=str(int(term.text)))


def _bindings(predicate: PredicateConfig, phase: Phase, integers: Sequence[bool]) -> Iterator[Binding]:
    name = predicate.name
    lists = [each for each in predicate.data if each.phase in ("all", phase) and each]
    for each in lists:
        for file in each.files:
            parse = partial(_read_file, file, name, integers)
            yield Binding(name, each.role, partial(parse, None), str(file), file=file, parse=parse)
        if each.rows:
            yield Binding(name, each.role, partial(_read_rows, each, name, integers))
        for frame in each.frames:
            yield Binding(name, each.role, partial(_read_frame, frame, name, integers))
    if all(each.role == "truth" for each in lists):  # In Java PSL a predicate may have no data, and is then empty.
        yield Binding(
            name, "observed", partial(_read_rows, DataList("observed", phase, (), (), Value(())), name, integers)
        )


def _read_file(path: Path, predicate: str, integers: Sequence[bool], content: bytes | None, arity: int) -> Rows:
    from mostly.data.java import read_java_file  # Importing Arrow is slow, and a model can be checked without it.

    return read_java_file(path, predicate, arity, integers, content)


def _read_frame(frame: Any, predicate: str, integers: Sequence[bool], arity: int) -> Rows:
    from mostly.data.java import read_java_frame

    return read_java_frame(frame, predicate, arity, integers)


def _read_rows(listed: DataList, predicate: str, integers: Sequence[bool], arity: int) -> Rows:
    from mostly.data.java import read_java_rows

    rows = [listed.entries.data[index] for index in listed.rows]
    return read_java_rows(rows, predicate, arity, integers, lambda row: listed.entries.part(listed.rows[row]).span)
