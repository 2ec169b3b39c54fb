"""The public names, arguments, flags and JSON keys are kept for good.

`public_surface.txt` lists them. A line may be added to it, deliberately; none may ever be changed or removed.
"""

import dataclasses
import importlib
import importlib.util
import inspect
from pathlib import Path

import typer.main
from oracles.command import mostly as run

import mostly
from mostly.cli.app import app

PINNED = Path(__file__).with_name("public_surface.txt")
HAS_TORCH = importlib.util.find_spec("torch") is not None
COMPAT = {"model": ["Model", "ModelError"], "predicate": ["Predicate", "PredicateError"], "rule": ["Rule", "RuleError"]}
COMPAT |= {"partition": ["Partition"], "runtime": ["run", "ground"]}
MODEL = """
fact P(1) = 1
fact P(2) = 0
fact P(3) = 1
fact P(4) = 0
fact F(5, 1)
target P(5)
quantifier Seen = ramp(0, 1) observed
1: Seen(X, F(A, X), P(X)) -> P(A) ^2
1: P(A) = 0.5 ^2
"""
COMMANDS = [
    ["infer"],
    ["marginals", "--query", "P(5)", "--histograms"],
    ["check"],
    ["ground"],
    ["learn"],
    ["evaluate", "--folds", "2"],
    ["explain", "P(5)"],
    ["convert", "--to", "mostly"],
    ["report", "--out", "report.html"],
]
TRIPLE_COMMANDS = [["discover", "--out", "t.mostly"], ["complete", "t.mostly", "--ask", "ask.txt", "--explain"]]


def signature(name, function):
    """Positional parameters are pinned in their places, and keyword-only ones by name."""
    yield name
    for place, parameter in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({'*' if parameter.kind == parameter.KEYWORD_ONLY else place} {parameter.name}{default})"


def described(name, thing):
    if not inspect.isclass(thing):
        yield from signature(name, thing)
        return
    made_by_users = name.rpartition(".")[2] in ("Model", "Table", "Predicate", "Rule", "Layer")
    yield from signature(name, thing.__init__) if made_by_users else [name]
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    for member in dict.fromkeys([*fields, *vars(thing)]):
        if not member.startswith("_"):
            found = getattr(thing, member, None)
            yield from signature(f"{name}.{member}", found) if inspect.isfunction(found) else [f"{name}.{member}"]


def flags(name, command):
    yield name
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for child, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {child}", inner)


def keys(path, value):
    if isinstance(value, list):
        for each in value:
            yield from keys(path, each)
    elif isinstance(value, dict):
        for key, each in value.items():
            inner = f"{path}.{key if key.islower() else '*'}"  # predicates and queries are the user's own words
            yield inner
            yield from keys(inner, each)


def surface():
    for name in mostly.__all__:
        yield from described(f"mostly.{name}", getattr(mostly, name))
    for module, names in COMPAT.items():
        for name in names:
            home = f"mostly.compat.pslpython.{module}"
            yield from described(f"{home}.{name}", getattr(importlib.import_module(home), name))
    if HAS_TORCH:
        yield from described("mostly.torch.Layer", importlib.import_module("mostly.torch").Layer)
    yield from flags("$ mostly", typer.main.get_command(app))
    Path("m.mostly").write_text(MODEL)
    for command, *options in COMMANDS:
        yield from keys(f"json {command}", run(command, "m.mostly", *options, "--json").json)
    Path("triples.txt").write_text("".join(f"a{n}\tr\tb{n}\nb{n}\ts\ta{n}\n" for n in range(9)) + "a\tr\tb\n")
    Path("ask.txt").write_text("b\ts\t?\n")
    for command, *options in TRIPLE_COMMANDS:
        yield from keys(f"json {command}", run(command, *options, "--triples", "triples.txt", "--json").json)


def test_the_public_surface_is_the_pinned_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pinned = {line for line in PINNED.read_text().splitlines() if HAS_TORCH or not line.startswith("mostly.torch.")}
    assert set(surface()) == pinned
