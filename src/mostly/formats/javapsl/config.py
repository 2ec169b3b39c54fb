"""A Java PSL configuration, with all its phases, read from a file or a dict."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

from mostly.data.decoding import read_text
from mostly.errors import MostlyError
from mostly.formats.javapsl.document import Value
from mostly.formats.javapsl.lenient_json import read_json
from mostly.formats.javapsl.options import JavaOptions, flag, read_options
from mostly.formats.javapsl.predicates import Phase, PredicateConfig, read_path, read_predicate
from mostly.language.parser import locator, parse_java_rules
from mostly.language.pieces import Locate
from mostly.language.slips import warn_of_slips
from mostly.language.syntax import Rule

SWITCHES = {"learn": "runtime.learn", "validation": "runtime.validation", "infer": "runtime.inference"}


@dataclass(frozen=True)
class Section:
    """The rules and options of one phase, or those common to all."""

    rules: tuple[Rule, ...]
    options: JavaOptions
    rule_file: Path | None = None


@dataclass(frozen=True)
class Config:
    common: Section
    phases: Mapping[Phase, Section]
    """Only the phases that the configuration has a block for."""
    predicates: tuple[PredicateConfig, ...]
    path: Path | None = None
    other_files: tuple[Path, ...] = ()
    """What else was read to make it."""

    def sections(self, phase: Phase) -> list[Section]:
        return [self.common, self.phases[phase]] if phase in self.phases else [self.common]

    def rules(self, phase: Phase) -> tuple[Rule, ...]:
        return tuple(rule for section in self.sections(phase) for rule in section.rules)

    def options(self, phase: Phase) -> JavaOptions:
        return {name: value for section in self.sections(phase) for name, value in section.options.items()}

    def with_options(self, options: JavaOptions) -> "Config":
        """These override those of every phase."""

        def changed(section: Section) -> Section:
            return replace(section, options={**section.options, **options})

        phases = {phase: changed(section) for phase, section in self.phases.items() if section.rules or section.options}
        return replace(self, common=changed(self.common), phases={**self.phases, **phases})

    def runs(self, phase: Phase) -> bool:
        """By its switch, or else by a block or data of its own. Inference also runs where learning does not."""
        section = self.phases.get(phase)
        has_block = section is not None and (phase == "validation" or bool(section.rules or section.options))
        has_data = any(listed and listed.phase == phase for each in self.predicates for listed in each.data)
        implied = has_block or has_data or (phase == "infer" and not self.runs("learn"))
        return flag(self.common.options, SWITCHES[phase], implied)

    @property
    def files(self) -> tuple[str, ...]:
        """Every file that it names, in any phase. No output may overwrite one."""
        rule_files = (section.rule_file for section in (self.common, *self.phases.values()))
        data_files = (file for each in self.predicates for listed in each.data for file in listed.files)
        code = (file for each in self.predicates if each.deep for file in each.deep.files)
        paths = (self.path, *rule_files, *self.other_files, *data_files, *code)
        return tuple(dict.fromkeys(str(path) for path in paths if path))

    @property
    def has_deep_predicates(self) -> bool:
        return any(each.deep for each in self.predicates)


def read_config(path: Path, *, allow_code: bool = False) -> Config:
    """A deep predicate is refused unless the user has given `allow_code`."""
    text = read_text(path)
    if path.suffix.lower() == ".json":
        document = read_json(text, str(path))
    else:
        from mostly.formats.javapsl.plain_yaml import read_yaml  # Importing yaml is slow.

        document = read_yaml(text, str(path))
    return replace(_config(document, path.parent, allow_code), path=path)


def config_from_dict(config: Mapping[str, object], folder: Path, *, allow_code: bool = False) -> Config:
    """Relative paths start from `folder`."""
    return _config(Value(config), folder, allow_code)


def read_rule_file(path: Path) -> tuple[Rule, ...]:
    text = read_text(path)
    return _read_rules(text, locator(text, str(path)))


def _read_rules(text: str, locate: Locate) -> tuple[Rule, ...]:
    rules = parse_java_rules(text, locate)
    warn_of_slips(rules)
    return rules


def _config(document: Value, folder: Path, allow_code: bool) -> Config:
    entries = document.entries(("rules", "predicates", "options", *get_args(Phase)))
    declared = entries["predicates"].entries() if "predicates" in entries else {}
    if not declared:
        raise document.error("this configuration has no predicates", 'Add "predicates": {"Knows/2": {...}}.')
    phases = {
        phase: _section(entries[phase].entries(("rules", "options")), folder)
        for phase in get_args(Phase)
        if phase in entries
    }
    predicates = tuple(read_predicate(key, value, folder) for key, value in declared.items())
    for each in predicates:
        if each.deep and not allow_code:
            raise each.deep.refusal(each.name)
    return Config(_section(entries, folder), phases, predicates)


def _section(entries: dict[str, Value], folder: Path) -> Section:
    options = read_options(entries.get("options"))
    rules = entries.get("rules")
    if rules is None:
        return Section((), options)
    if not isinstance(rules.data, str):
        return Section(tuple(map(_rule, rules.items("rules"))), options)
    path = read_path(rules, folder)
    try:
        return Section(read_rule_file(path), options, path)
    except MostlyError as error:
        raise MostlyError(error.message, error.span or rules.span, error.remedy) from None


def _rule(value: Value) -> Rule:
    rules = _read_rules(value.text("a rule"), value.locator())
    if len(rules) != 1:
        raise value.error(f"this string holds {len(rules)} rules", "Give each rule a string of its own.")
    return rules[0]
