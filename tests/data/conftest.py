import math
from dataclasses import replace

import pytest

from mostly.data import delimited
from mostly.data.layout import detect_layout
from mostly.data.options import Table
from mostly.data.sources import bind
from mostly.language.schema import Predicate


def _listed(rows):
    columns = [[str(cell) for cell in column.to_pylist()] for column in rows.arguments]
    if rows.values is not None:
        columns.append([None if math.isnan(value) else value for value in rows.values.tolist()])
    assert all(len(column) == rows.size for column in columns)
    return list(zip(*columns, strict=True))


@pytest.fixture(scope="module", params=["short", "long"])
def both_parsers(request):
    """Runs a module twice: once as it is, and once with every text file taken for too long to be split in Python."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "long":
            patch.setattr(delimited, "detect_layout", _as_if_long)
        yield


def _as_if_long(*arguments):
    layout = detect_layout(*arguments)
    return layout and replace(layout, is_whole=False)


@pytest.fixture(scope="session")
def listed():
    """Rows as tuples, with None for an unknown value."""
    return _listed


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Read a source as the table of Knows. Text and bytes are first saved as a file."""
    folder = tmp_path_factory.mktemp("tables")

    def load(source, arity=2, name="Knows.csv", names=(), real=False, **options):
        if isinstance(source, str | bytes):
            (folder / name).write_bytes(source.encode() if isinstance(source, str) else source)
            source = folder / name
        return bind({"Knows": Table(source, **options)}, [Predicate("Knows", arity, names=names, real=real)])[0].read(
            arity
        )

    return load


@pytest.fixture(scope="session")
def read(load):
    return lambda *args, **options: _listed(load(*args, **options))
