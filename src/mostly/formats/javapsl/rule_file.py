"""A `.psl` rule file. Its data is a `.data` file of Java PSL, or this project's own tables."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mostly.data.sources import bind
from mostly.data.table import overridden
from mostly.errors import MostlyError
from mostly.formats.javapsl.config import Section, read_rule_file
from mostly.formats.javapsl.data_file import DATA_SUFFIX, read_data_file
from mostly.formats.javapsl.loading import load_phase, without_repeats
from mostly.formats.loaded import Conventions, Loaded
from mostly.language.schema import analyse
from mostly.language.syntax import Theory


def load_rule_file(path: Path) -> Loaded:
    theory = Theory(statements=without_repeats(read_rule_file(path)))
    rules = Loaded(
        theory, conventions=Conventions(drops_broken_constraints=True, target_lines=False), paths=(str(path),)
    )
    return replace(rules, with_data=partial(_with_data, rules))


def _with_data(rules: Loaded, data: Any, **_: Any) -> Loaded:
    """Tables keep this project's conventions. Beside a `.data` file, they replace its own of the same name and role."""
    parts = list(data) if isinstance(data, list | tuple) else [data]
    files = [Path(part) for part in parts if _is_data_file(part)]
    if len(files) > 1:
        raise MostlyError(f"{files[0]} and {files[1]} are both data files", remedy="Give one of them.")
    if files:
        rules = load_phase(read_data_file(files[0], Section(rules.theory.rules, {}, Path(rules.paths[0]))))
    given = bind([part for part in parts if not _is_data_file(part)], analyse(rules.theory).base_predicates.values())
    return replace(rules, bindings=tuple(overridden(rules.bindings, given)))


def _is_data_file(part: Any) -> bool:
    return isinstance(part, str | os.PathLike) and Path(part).suffix.lower() == DATA_SUFFIX and not os.path.isdir(part)
