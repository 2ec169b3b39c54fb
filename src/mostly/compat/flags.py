"""The command lines of both generations of Java PSL."""

import argparse
import difflib
import operator
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from mostly import progress
from mostly.compat.methods import LEARNER, REASONER
from mostly.compat.outputs import GROUND_RULES, MODEL, RESULTS, SATISFACTION
from mostly.data.decoding import read_text
from mostly.errors import MostlyError, Source, Span, warn
from mostly.formats.javapsl import CONFIG_SUFFIXES
from mostly.formats.javapsl.config import SWITCHES, Config, Section, read_config, read_rule_file
from mostly.formats.javapsl.data_file import read_data_file
from mostly.formats.javapsl.document import Value, ValuePlace
from mostly.formats.javapsl.predicates import PredicateConfig, read_evaluation

_PROPERTY = re.compile(r"^[ \t]*([^#!\s=:][^\s=:]*)[ \t]*[=:]?[ \t]*(.*?)[ \t\r]*$", re.M)


class _Parser(argparse.ArgumentParser):
    def parse_words(self, words: Sequence[str]) -> argparse.Namespace:
        """As in Java PSL, a long name, or the start of one, may have a single dash."""
        long = [name for name in self._option_string_actions if name.startswith("--")]
        spelled = []
        for word in words:
            name = word.partition("=")[0]
            if re.fullmatch(r"-[a-z][\w-]+", name) and name not in self._option_string_actions:
                if any(each.startswith(f"-{name}") for each in long):
                    word = f"-{word}"
                # Any other word is a short flag with its value attached, as in -oresults.
                elif close := difflib.get_close_matches(f"-{name}", long, n=1, cutoff=0.8):
                    self.error(f"no flag is called {name}; did you mean {close[0]}?")
            spelled.append(word)
        return self.parse_args(spelled)

    def error(self, message: str) -> NoReturn:
        raise MostlyError(message, remedy="`mostly psl --help` lists the flags.")


def parser() -> _Parser:
    """Click cannot read these: a flag's value may be optional or a list, and some long names have one dash."""
    flags = _Parser("mostly psl", description="Run a Java PSL command line, of 2.4 or earlier.", add_help=False)
    add = flags.add_argument
    add("-c", "--config", type=Path, metavar="FILE", help="A .json or .yaml configuration.")
    add("-m", "--model", type=Path, metavar="FILE", help="A rule file, in place of --config.")
    add("-d", "--data", type=Path, metavar="FILE", help="The .data file that goes with --model.")
    add("-i", "--infer", nargs="?", const="", metavar="METHOD", help="Infer the targets.")
    add("-l", "--learn", nargs="?", const="", metavar="METHOD", help="Learn weights. x.psl gives x-learned.psl.")
    add("-e", "--eval", nargs="+", action="extend", default=[], metavar="EVALUATOR", help="Score against the truth.")
    add("-o", "--output", metavar="DIR", help="Write PREDICATE.txt files here, not lines to the screen.")
    add("-D", action="append", default=[], dest="options", metavar="NAME=VALUE", help="An option. May be repeated.")
    add("-p", "--properties", type=Path, metavar="FILE", help="Options, one NAME=VALUE a line.")
    add("-int", "--int-ids", action="store_true", help="Arguments without a type are integers.")
    add("--groundrules", nargs="?", const="", metavar="FILE", help="List the ground rules.")
    add("--satisfaction", nargs="?", const="", metavar="FILE", help="List them with their satisfaction.")
    add("--log", metavar="LEVEL", help="From WARN up, leave out the learned model and the evaluations.")
    add("--allow-code", action="store_true", help="Execute the Python models that deep predicates name.")
    idle = "Accepted, and not needed."
    add("-4j", "--log4j", metavar="FILE", help=idle)
    add("--h2path", metavar="PATH", help=idle)
    add("--postgres", nargs="?", const="", metavar="NAME", help=idle)
    add("--skipAtomCommit", action="store_const", const="", help=idle)
    add("-v", "--version", action="store_true", help="Show the version.")
    add("-h", "--help", action="store_true", help="Show this message.")
    return flags


def config_of(flags: argparse.Namespace) -> Config:
    """The configuration that a whole command line describes."""
    if flags.config and not (flags.model or flags.data):
        if flags.config.suffix.lower() not in CONFIG_SUFFIXES:
            remedy = "Name a .json or .yaml file. A rule file goes to --model, and its .data file to --data."
            raise MostlyError(f"{flags.config} is not a configuration", remedy=remedy)
        return with_flags(read_config(flags.config, allow_code=flags.allow_code), flags)
    if flags.config or not (flags.model and flags.data):
        raise MostlyError("give either --config, or --model with --data", remedy="`mostly psl --help` lists the flags.")
    learned = flags.model.with_name(f"{flags.model.name.removesuffix('.psl')}-learned.psl")
    rules = Section(read_rule_file(flags.model), {MODEL: Value(str(learned), path="--model")}, flags.model)
    return with_flags(read_data_file(flags.data, rules), flags)


def with_flags(config: Config, flags: argparse.Namespace) -> Config:
    """A flag overrides -D, which overrides the properties file, which overrides the configuration."""
    options = _read_properties(flags.properties) if flags.properties else {}
    options |= dict(map(_option, flags.options))
    options |= {name: Value(value, path="<command line>") for name, value in _settings(flags).items() if value}
    predicates = tuple(_with_evaluators(each, flags.eval) for each in config.predicates)
    _warn_of_idle_flags(flags, evaluated=any(map(operator.is_not, predicates, config.predicates)))
    files = config.other_files + ((flags.properties,) if flags.properties else ())
    return replace(config, predicates=predicates, other_files=files).with_options(options)


def _warn_of_idle_flags(flags: argparse.Namespace, *, evaluated: bool) -> None:
    idle = [name for name in ("log4j", "h2path", "postgres", "skipAtomCommit") if getattr(flags, name) is not None]
    if idle:
        progress.notice(f"note: there is no database and no log4j here, and so no use for --{', --'.join(idle)}")
    if flags.eval and not evaluated:
        warn("--eval has no effect, because no predicate has both targets and truth", remedy="Add truth data.")


def _settings(flags: argparse.Namespace) -> dict[str, str | bool | None]:
    return {
        SWITCHES["infer"]: flags.infer is not None,
        REASONER: flags.infer,
        SWITCHES["learn"]: flags.learn is not None,
        LEARNER: flags.learn,
        RESULTS: bool(flags.output),
        f"{RESULTS}.dir": flags.output,
        GROUND_RULES: flags.groundrules is not None,
        f"{GROUND_RULES}.path": flags.groundrules,
        SATISFACTION: flags.satisfaction is not None,
        f"{SATISFACTION}.path": flags.satisfaction,
        "runtime.db.intids": flags.int_ids,
        "runtime.log.level": flags.log,
    }


def _with_evaluators(predicate: PredicateConfig, names: Sequence[str]) -> PredicateConfig:
    roles = {listed.role for listed in predicate.data if listed}
    if not {"targets", "truth"} <= roles:
        return predicate
    added = (read_evaluation(Value(name, path="--eval")) for name in names)
    return replace(predicate, evaluations=(*predicate.evaluations, *added))


def _option(text: str) -> tuple[str, Value]:
    """As with Java's own -D, a name alone is true."""
    name, equals, value = text.partition("=")
    return name.strip(), Value(value.strip() if equals else "true", path=f"-D {name}")


def _read_properties(path: Path) -> dict[str, Value]:
    source = Source(str(path), read_text(path))
    return {
        found[1]: Value(found[2], ValuePlace(Span(source, *found.span(2)), key=Span(source, *found.span(1))))
        for found in _PROPERTY.finditer(source.text)
    }
