"""Every public name is in the API reference, with its parameters described, and the docstrings' examples run."""

import doctest
import importlib.util
import re
from pathlib import Path

import griffe
import pytest

ROOT = Path(__file__).parent.parent
SURFACE = (ROOT / "tests" / "public_surface.txt").read_text().splitlines()
NAMES = [line for line in SURFACE if re.fullmatch(r"mostly(\.\w+)+", line)]
TOP_NAMES = [name for name in NAMES if name.rpartition(".")[0] not in NAMES]


@pytest.fixture(scope="module")
def package():
    return griffe.load("mostly", search_paths=[ROOT / "src"], docstring_parser="google")


def described(docstring):
    sections = (each for each in docstring.parsed if each.kind == "parameters")
    return {each.name.lstrip("*") for section in sections for each in section.value if each.description}


def faults(name, thing):
    if thing.is_attribute and thing.name.isupper():  # a constant or a member of an enumeration names itself
        return
    if not thing.docstring:
        yield f"{name} has no docstring"
        return
    # A class's parameters count if users call it. Those of a dataclass are described as its attributes.
    called = thing.is_class and f"{name}(" in "".join(SURFACE) and "dataclass" not in thing.labels
    if thing.is_function or called:
        real = {each.name for each in thing.parameters} - {"self"}
        if wrong := real ^ described(thing.docstring):
            yield f"{name}: the signature and `Args:` differ in {', '.join(sorted(wrong))}"


def test_every_public_name_has_its_parameters_described(package):
    assert len(NAMES) > 100
    found = [fault for name in NAMES for fault in faults(name, package[name.removeprefix("mostly.")])]
    assert not found, "\n".join(found)


def test_every_public_name_is_in_the_api_reference():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    assert set(TOP_NAMES) <= set(re.findall(r"^::: (\S+)$", pages, re.M))


def test_the_examples_run(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [name for name in TOP_NAMES if ".torch." not in name or importlib.util.find_spec("torch")]
    modules = {package[name.removeprefix("mostly.")].canonical_path.rpartition(".")[0] for name in names}
    outcomes = [doctest.testmod(importlib.import_module(module)) for module in sorted(modules)]
    assert sum(each.attempted for each in outcomes) > 10
    assert not any(each.failed for each in outcomes)
