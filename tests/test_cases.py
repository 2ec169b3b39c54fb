"""Models that carry their own answers.

A case names its command in `# run: infer` and then lists what it must give:

    # expect atom Trusts(a, b) = 0.35      # expect objective = 0.75
    # expect query H & S = 0.333 +- 0.01   # expect log_partition = 12.3
    # expect status infeasible             # expect error WORD_IN_THE_MESSAGE
"""

import re
from pathlib import Path

import pytest
from oracles.command import mostly

VALUE = re.compile(r"(\w+) ?(.*) = (\S+)(?: \+- (\S+))?")


def look_up(answer, kind, name):
    if kind == "query":
        return answer["queries"][name]["value"]
    if kind == "atom":
        predicate, _, arguments = name.rstrip(")").partition("(")
        return {", ".join(row[:-1]): row[-1] for row in answer["atoms"][predicate]}[arguments]
    return answer[kind]


@pytest.mark.parametrize("path", sorted(Path(__file__).with_name("cases").glob("*.mostly")), ids=lambda path: path.stem)
def test_case(path):
    text = path.read_text(encoding="utf-8")
    expected = re.findall(r"^# expect (.*)$", text, re.M)
    values = [match.groups() for match in map(VALUE.fullmatch, expected) if match]
    queries = [f"--query={name}" for kind, name, _, _ in values if kind == "query"]
    outcome = mostly(re.findall(r"^# run: (\w+)", text, re.M)[0], path, "--json", *queries)
    if expected[0].startswith("error "):
        assert outcome.code == 2
        assert expected[0].removeprefix("error ") in outcome.err
        assert f"{path.name}:" in outcome.err
        return
    assert outcome.code == (3 if "status infeasible" in expected else 0), outcome.err
    statuses = [line for line in expected if line.startswith("status ")]
    assert len(statuses) + len(values) == len(expected)
    assert statuses in ([], [f"status {outcome.json['status']}"])
    for kind, name, value, tolerance in values:
        assert look_up(outcome.json, kind, name) == pytest.approx(float(value), abs=float(tolerance or 0.002))
