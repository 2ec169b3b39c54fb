"""A model in another logic, or in another system's language."""

import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast, get_args

from mostly.api.bound import BoundModel
from mostly.errors import MostlyError, did_you_mean, warn
from mostly.exports.contents import Export, instance_of
from mostly.exports.mln import to_mln
from mostly.exports.native import to_mostly
from mostly.exports.psl import to_psl
from mostly.grounding.evidence import unknown_predicates
from mostly.language.printer import format_theory
from mostly.language.syntax import Fact, Logic
from mostly.runtime.resources import available_cores
from mostly.translation import Translation, extent_of, to_markov_logic, translate

if TYPE_CHECKING:
    from mostly.grounding.instance import Instance

LOGICS = get_args(Logic)
FORMATS = ("mostly", "psl", "mln")
TASKS = ("marginals", "map")


def require_one_of(given: str, known: tuple[str, ...], what: str) -> None:
    if given not in known:
        message = f"{given!r} is not {what}{did_you_mean(str(given), known)}"
        raise MostlyError(message, remedy=f"Use one of {', '.join(known)}.")


def in_logic(model: BoundModel, to: str) -> tuple[BoundModel, str]:
    """The translated model, and what it preserves."""
    require_one_of(to, LOGICS, "a logic")
    model = model.resolved()
    instance = _instance(model)
    translation = translate(model.schema, cast(Logic, to), extent=extent_of(instance) if instance else None)
    return _adopt(model, translation), translation.preserves


def exported(model: BoundModel, to: str, task: str) -> tuple[Export, tuple[str, ...]]:
    """The files' text, and the inputs that they may not overwrite. A logic gives this language with its own data."""
    require_one_of(to, FORMATS + LOGICS, "a format or a logic")
    require_one_of(task, TASKS, "a task")
    model = model.resolved()
    inputs = (*model.loaded.paths, *(binding.path for binding in model.bindings if binding.path))
    notes: tuple[str, ...] = ()
    if task != TASKS[0] and to != "mln":
        warn("the option task has no effect, since it is for a conversion to mln", remedy="Leave it out.")
    if to in LOGICS:
        model, preserves = in_logic(model, to)
        export = to_mostly(model.loaded)
        notes = (preserves,)
    elif to == "mostly":
        export = to_mostly(model.loaded, model.bindings)
    elif to == "psl":
        export = to_psl(_instance(model) or model.schema)
    else:
        if model.logic == "boolean":
            extent = extent_of(_instance(model) or instance_of(model.schema))
            translation = to_markov_logic(model.schema, extent, task=cast(Any, task))
            model = _adopt(model, translation)
            notes = (translation.preserves,)
        export = to_mln(_instance(model) or model.schema)
    return replace(export, notes=notes + export.notes), inputs


def _instance(model: BoundModel) -> "Instance | None":
    """None for a bare model, whose tables will only come when it is run."""
    bindings = model.bindings
    schema = model.schema
    if any(binding.function for binding in bindings):
        raise MostlyError(
            "a predicate computed by a function cannot be converted", remedy="Give its values as a table."
        )
    closed_types = all(declaration.constants for declaration in schema.types.values())
    whole = (schema.theory.select(Fact) or closed_types) and not unknown_predicates(schema, bindings)
    return model.read(available_cores()) if bindings or whole else None


def _adopt(model: BoundModel, translation: Translation) -> BoundModel:
    comment = textwrap.fill(translation.preserves, 120, initial_indent="# ", subsequent_indent="# ")
    text = f"{comment}\n{format_theory(translation.theory)}"
    return model.changed(theory=translation.theory, text=text, frozen_rules=frozenset())
