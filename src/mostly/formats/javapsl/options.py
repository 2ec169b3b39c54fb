"""The options of a configuration: their values, and which of them count."""

import math
import re
from collections.abc import Collection, Iterable, Mapping

from mostly.errors import warn
from mostly.formats.javapsl.document import Value

JavaOptions = Mapping[str, Value]
"""Each option's `data` is a string, a number or a truth value."""

_OBEYED = re.compile(
    r"pam\.throw|inference\.(normalize|relax(\.multiplier|\.squared)?)|log4j\.threshold"
    r"|runtime\.(learn|validation|inference(\.output\.results)?|db\.intids|log\.level)|eval\.(includeobs|closetruth)"
    r"|(discrete|auc|ranking)evaluator\.threshold|categoricalevaluator\.categoryindexes"
)
"""Options that every command obeys, or that only choose among the phases, the scores and the log of `mostly psl`."""


def read_options(value: Value | None) -> JavaOptions:
    options = value.entries() if value else {}
    for option in options.values():
        if not isinstance(option.data, str | int | float | None):
            raise option.error("an option is a string, a number, true or false", 'Write it as in "random.seed": 4.')
    return {name: option for name, option in options.items() if option.data is not None}


def flag(options: JavaOptions, name: str, default: bool) -> bool:
    return options[name].flag() if name in options else default


def number(options: JavaOptions, name: str, default: float) -> float:
    if name not in options:
        return default
    try:
        value = float(str(options[name].data))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise options[name].error(f"{name} is not a number of at least 0", f"Write one such as {default:g}.")
    return value


def whole_number(options: JavaOptions, name: str, *, least: float = 1) -> int | None:
    if name not in options:
        return None
    text = str(options[name].data).strip()
    if not re.fullmatch(r"[-+]?[0-9]{1,19}", text) or int(text) < least:
        bound = f" of at least {least}" if math.isfinite(least) else ""
        raise options[name].error(f"{name} is not a whole number{bound}", "Write one such as 4.")
    return int(text)


def class_name(value: Value) -> str:
    """Java classes are named in full or by their last component."""
    return value.text("the name of a class").rpartition(".")[2]


def warn_of_unused(sections: Iterable[JavaOptions], obeyed: Collection[str], remedy: str) -> None:
    """One warning for all."""
    unused = {
        name: value
        for options in sections
        for name, value in options.items()
        if name not in obeyed and not _OBEYED.fullmatch(name)
    }
    if unused:
        first = next(iter(unused.values()))
        span = first.key_span if first.place else None
        warn(f"these Java PSL options have no effect here: {', '.join(unused)}", span, remedy)
