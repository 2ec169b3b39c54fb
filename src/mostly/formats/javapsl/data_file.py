"""The `.data` file that goes with a rule file up to Java PSL 2.3, read as a configuration."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mostly import progress
from mostly.data.decoding import read_text
from mostly.errors import MostlyError, did_you_mean, unknown_name
from mostly.formats.javapsl.config import Config, Section
from mostly.formats.javapsl.document import Value, ValuePlace
from mostly.formats.javapsl.predicates import ROLES, DataList, PredicateConfig, read_path, read_predicate

DATA_SUFFIX = ".data"
_WORDS = ("open", "closed", "block")


def read_data_file(path: Path, rules: Section) -> Config:
    from mostly.formats.javapsl.plain_yaml import read_yaml  # Importing yaml is slow.

    document = read_yaml(read_text(path), str(path))
    entries = document.entries(("predicates", *ROLES))
    declared = entries["predicates"].entries() if "predicates" in entries else {}
    if not declared:
        raise document.error("this data file has no predicates", "Under predicates:, add lines such as Knows/2: open.")
    predicates = [_predicate(key, value) for key, value in declared.items()]
    position = {predicate.name.lower(): number for number, predicate in enumerate(predicates)}
    for key, role in ROLES.items():
        for name, value in entries[key].entries().items() if key in entries else ():
            if name.lower() not in position:
                known = [each.name for each in predicates]
                raise unknown_name("predicate", name, known, value.key_span, "Add it to the predicates.")
            predicate = predicates[position[name.lower()]]
            listed = DataList(role, "all", _files(value, path.parent), (), value)
            if role == "targets" and listed.files and not predicate.force_open:
                raise MostlyError(f"{name} is closed, but has targets", value.key_span, "Declare it as open.")
            predicates[position[name.lower()]] = replace(predicate, data=(*predicate.data, listed))
    return Config(rules, {}, tuple(predicates), other_files=(path,))


def _predicate(key: str, value: Value) -> PredicateConfig:
    words = set()
    described = dict[str, Value]()
    for item in value.items("properties") if isinstance(value.data, list) else [value]:
        if isinstance(item.data, Mapping):
            described |= item.entries(("types", "implementation"))
        elif item.data in _WORDS:
            words.add(item.data)
            if item.data == "block":
                progress.notice(f"note: {item.span.place}: block only guides Java PSL's grounding, and is not needed")
        else:
            raise item.error(f"expected open or closed{did_you_mean(str(item.data), _WORDS)}", "Write Knows/2: open.")
    if "implementation" in described:
        described["function"] = described.pop("implementation")
    assert value.place
    places = {name: each.place for name, each in described.items() if each.place}
    description = Value(
        {name: each.data for name, each in described.items()}, ValuePlace(value.span, places, value.place.key)
    )
    predicate = read_predicate(key, description, Path())
    if ("open" in words) == ("closed" in words):
        raise MostlyError(f"{predicate.name} must be either open or closed", value.key_span, "Write one of the two.")
    return replace(predicate, force_open="open" in words)


def _files(value: Value, folder: Path) -> tuple[Path, ...]:
    if value.data is None:
        return ()
    return tuple(
        read_path(each, folder) for each in (value.items("files") if isinstance(value.data, list) else [value])
    )
