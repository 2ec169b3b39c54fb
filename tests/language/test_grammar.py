import os

import lark
import pytest

from mostly.language import syntax as s
from mostly.language.grammar import tables
from mostly.language.parser import parse_formula


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Parses as a new process would, and tells whether the tables came from the cache."""
    monkeypatch.setenv("MOSTLY_CACHE", str(tmp_path / "mostly"))
    loaded, load = [], lark.Lark.load
    monkeypatch.setattr(lark.Lark, "load", lambda file: loaded.append(load(file)) or loaded[-1])

    def run():
        tables.cache_clear()
        loaded.clear()
        assert parse_formula("!A") == s.Not(s.Atom("A"))
        return bool(loaded)

    return run


def test_tables_are_kept_and_a_damaged_file_is_replaced(start, tmp_path):
    assert [start(), start()] == [False, True]
    (file,) = (tmp_path / "mostly").iterdir()
    file.write_bytes(file.read_bytes()[:100])
    assert [start(), start()] == [False, True]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_what_others_can_write_is_never_loaded(start, tmp_path):
    start()
    (file,) = (tmp_path / "mostly").iterdir()
    file.chmod(0o666)
    assert [start(), start()] == [False, True]
    file.parent.chmod(0o777)
    assert [start(), start()] == [False, False]


def test_no_cache_folder_is_needed(start, tmp_path):
    (tmp_path / "mostly").touch()
    assert [start(), start()] == [False, False]
