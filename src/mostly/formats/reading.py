"""Reads a model file of any format."""

from os import PathLike
from pathlib import Path

from mostly.data.decoding import read_text
from mostly.formats.javapsl.config import CONFIG_SUFFIXES, read_config
from mostly.formats.javapsl.loading import load_phase
from mostly.formats.javapsl.rule_file import load_rule_file
from mostly.formats.loaded import Loaded
from mostly.language.parser import parse


def read_model(path: str | PathLike[str], dialect: str | None = None) -> Loaded:
    """The file's ending tells its format; any other ending is read as this project's own language.

    A `.psl` file is foxPSL or Java PSL by its content. With a `dialect` it is a Markov logic file, whatever its ending.
    """
    file = Path(path)
    suffix = file.suffix.lower()
    if dialect is not None or suffix == ".mln":
        from mostly.formats.mln import read_mln

        return read_mln(file, dialect)
    if suffix in CONFIG_SUFFIXES:
        return load_phase(read_config(file))
    if suffix == ".psl":
        from mostly.formats.foxpsl import is_foxpsl, read_foxpsl

        text = read_text(file)
        return read_foxpsl(text, str(file)) if is_foxpsl(text) else load_rule_file(file)
    text = read_text(file)
    return Loaded(parse(text, str(file)), text=text, paths=(str(file),))
