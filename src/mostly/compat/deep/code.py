"""Loading and calling the code that a configuration names. Nothing here runs unless the user has allowed it."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mostly.errors import MostlyError
from mostly.formats.javapsl.document import Value

_STAND_INS = ("pslpython", "pslpython.deeppsl", "pslpython.deeppsl.model")


def load_model(path: Value, folder: Path) -> Any:
    """A new object of the class that `path` names, as `file.py::Class` or as `module.Class`."""
    source, by_file, name = str(path.data).rpartition("::")
    if not by_file:
        source, _, name = name.rpartition(".")
    if not (name.isidentifier() and source) or (by_file and not source.endswith(".py")) or name == "py":
        raise path.error("this does not name a class", 'Write "model.py::Network", or "package.module.Network".')
    if by_file and not (folder / source).is_file():
        raise path.error(f"there is no file {folder / source}", "The path starts from the configuration's folder.")
    _stand_in_for_pslpython()
    with users_code(path, f"loading {source}"):
        module = _run_file(folder / source) if by_file else importlib.import_module(source)
    if not hasattr(module, name):
        raise path.error(f"{source} has no class {name}", "Name a subclass of pslpython's DeepModel.")
    with users_code(path, f"{name}()"):
        return getattr(module, name)()


@contextmanager
def users_code(path: Value, step: str) -> Iterator[None]:
    """An exception becomes an error that names the last line of the user's own file on the way to it."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        file = Path(str(path.data).rpartition("::")[0]).name
        last = ([frame for frame in frames if Path(frame.filename).name == file] or frames)[-1]
        place = f"{last.filename}:{last.lineno}"
        if isinstance(error, SyntaxError):
            place = f"{error.filename}:{error.lineno}"
        remedy = f"Correct the model's code, at {place}."
        if isinstance(error, ModuleNotFoundError):
            remedy = f"Install {error.name} in this environment."
        message = f"{step} failed with {type(error).__name__}: {error}"
        raise MostlyError(message, path.span, remedy) from error


def _run_file(file: Path) -> Any:
    specification = importlib.util.spec_from_file_location("model_source", file)
    assert specification and specification.loader
    module = importlib.util.module_from_spec(specification)
    sys.modules[specification.name] = module  # dataclasses and pickle look a class's module up
    specification.loader.exec_module(module)
    return module


def _stand_in_for_pslpython() -> None:
    """A model imports its base class from pslpython, which need not be installed."""
    if sys.modules.get("pslpython") is None and importlib.util.find_spec("pslpython") is None:
        sys.modules.update({name: importlib.import_module(f"mostly.compat.{name}") for name in _STAND_INS})
