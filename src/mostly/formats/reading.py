"""Reads a model file of any format."""

import re
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mostly.data.decoding import read_text
from mostly.errors import MostlyError
from mostly.formats.javapsl import CONFIG_SUFFIXES
from mostly.formats.loaded import Conventions, Loaded
from mostly.language.parser import Query, parse, parse_query
from mostly.language.schema import Schema, check_formula
from mostly.language.slips import warn_of_slips

_Parse = Callable[[str], Query]
_OWN_SIGNS = re.compile(r'^(?:[^"]|"[^"]*")*?(?:[&|∃∀]|->|<-|\b(?:exists|forall\*?)\s[\w\s,]+:)')
"""Signs of the rule language, outside quotes, that no Markov logic file has."""


def read_model(path: str | PathLike[str], dialect: str | None = None) -> Loaded:
    """The file's ending tells its format; any other ending is read as this project's own language.

    A `.psl` file is foxPSL or Java PSL by its content. With a `dialect` it is a Markov logic file, whatever its ending.
    """
    file = Path(path)
    suffix = file.suffix.lower()
    if dialect is not None or suffix in (".mln", ".pracmln"):
        from mostly.formats.mln import read_mln

        return read_mln(file, dialect)
    if suffix in CONFIG_SUFFIXES:
        from mostly.formats.javapsl.config import read_config
        from mostly.formats.javapsl.loading import load_phase

        return load_phase(read_config(file))
    if suffix == ".psl":
        from mostly.formats.foxpsl import is_foxpsl, read_foxpsl
        from mostly.formats.javapsl.rule_file import load_rule_file

        text = read_text(file)
        return read_foxpsl(text, str(file)) if is_foxpsl(text) else load_rule_file(file)
    return read_model_text(read_text(file), str(file))


def read_model_text(text: str, path: str | None = None) -> Loaded:
    """A model in this project's own language."""
    theory = parse(text, path or "<model>")
    warn_of_slips(theory.statements)
    return Loaded(theory, text=text, paths=(path,) if path else ())


def read_query(text: str, schema: Schema, conventions: Conventions, parse_own: _Parse = parse_query) -> Query:
    """A checked query in this project's language, or failing that in the syntax of the model's Markov logic file."""
    try:
        query = parse_own(text)
        return replace(query, formula=check_formula(schema, query.formula))
    except MostlyError:
        if conventions.dialect is None or _OWN_SIGNS.search(text):
            raise
    from mostly.formats.mln.queries import read_formula_query

    query = read_formula_query(text, schema, conventions.dialect)
    return replace(query, formula=check_formula(schema, query.formula))
