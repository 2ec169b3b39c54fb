"""Where a configuration's answers go."""

import os
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from mostly.data.writing import check_file, check_output, write_file
from mostly.errors import MostlyError, warn
from mostly.formats.javapsl.config import Config
from mostly.formats.javapsl.options import JavaOptions, flag
from mostly.formats.javapsl.predicates import read_path

MODEL = "runtime.learn.output.model.path"
RESULTS = "runtime.inference.output.results"
GROUND_RULES = "runtime.inference.output.groundrules"
SATISFACTION = "runtime.inference.output.satisfactions"
OBEYED = (MODEL, f"{RESULTS}.dir", GROUND_RULES, f"{GROUND_RULES}.path", SATISFACTION, f"{SATISFACTION}.path")
_LEVELS = ("ALL", "TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL", "OFF")


@dataclass(frozen=True)
class Outputs:
    """A path of None stands for standard output, except for the model."""

    model: Path | None
    results: bool
    folder: Path | None
    listings: dict[str, Path | None]
    """Those that are wanted."""


def plan_outputs(config: Config) -> Outputs:
    """Refuses a path that could not take its answer, before any time goes into learning or solving."""
    learn, infer = (config.options(phase) if config.runs(phase) else {} for phase in ("learn", "infer"))
    listings = {name: _path(infer, f"{name}.path") for name in (GROUND_RULES, SATISFACTION) if flag(infer, name, False)}
    results = flag(infer, RESULTS, True)
    outputs = Outputs(_path(learn, MODEL), results, _path(infer, f"{RESULTS}.dir") if results else None, listings)
    files = [path for path in (outputs.model, *listings.values()) if path]
    for path in files:
        check_file(path, inputs=config.files)
    if outputs.folder:
        names = [each.name for each in config.predicates if any(listed.role == "targets" for listed in each.data)]
        check_output(outputs.folder, names, java=True, inputs=config.files)
        files += [outputs.folder, *(outputs.folder / f"{name.upper()}.txt" for name in names)]
    places = [os.path.realpath(path) for path in files]
    if twice := [path for path, place in zip(files, places, strict=True) if places.count(place) > 1]:
        raise MostlyError(f"{twice[0]} is named for two outputs", remedy="Give each a path of its own.")
    return outputs


def send(blocks: Iterable[str], path: Path | None, inputs: Collection[str]) -> None:
    def write(file: Path) -> None:
        with file.open("w", encoding="utf-8", newline="\n") as stream:
            stream.writelines(blocks)

    if path:
        write_file(path, write, inputs=inputs)
    else:
        sys.stdout.writelines(blocks)


def logs(options: JavaOptions, level: str) -> bool:
    """Java PSL logs learned models and evaluations at the level INFO, and warnings at WARN."""
    given = options.get("runtime.log.level") or options.get("log4j.threshold")
    threshold = str(given.data).upper() if given else "INFO"
    if given and threshold not in _LEVELS:
        warn(f"no level of the log is called {given.data}", given.span, f"Choose from {', '.join(_LEVELS)}.")
        threshold = "INFO"
    return _LEVELS.index(level) >= _LEVELS.index(threshold)


def _path(options: JavaOptions, name: str) -> Path | None:
    return read_path(options[name], Path()) if name in options else None
