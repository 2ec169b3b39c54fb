"""Infer unknown facts in relational data from weighted rules that can say "most" and "a few"."""

import importlib

TYPE_CHECKING = False  # importing it from `typing` would take longer than the rest of this file
if TYPE_CHECKING:
    from mostly.api.evaluation import Evaluation
    from mostly.api.model import Model, discover, load
    from mostly.api.problem import Problem
    from mostly.api.result import Result
    from mostly.data.entities import tables
    from mostly.data.options import Table
    from mostly.errors import MostlyError, MostlyWarning
    from mostly.explanation.explanation import Explanation
    from mostly.progress import show_progress

__all__ = [
    "Evaluation",
    "Explanation",
    "Model",
    "MostlyError",
    "MostlyWarning",
    "Problem",
    "Result",
    "Table",
    "discover",
    "load",
    "tables",
    "show_progress",
]

# Each name is imported on first use, so that `import mostly` and `mostly --help` stay quick.
_HOMES = {
    "Evaluation": "api.evaluation",
    "Explanation": "explanation.explanation",
    "Model": "api.model",
    "MostlyError": "errors",
    "MostlyWarning": "errors",
    "Problem": "api.problem",
    "Result": "api.result",
    "Table": "data.options",
    "discover": "api.model",
    "load": "api.model",
    "tables": "data.entities",
    "show_progress": "progress",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("mostly")
    if name not in _HOMES:
        raise AttributeError(f"module 'mostly' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mostly.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
