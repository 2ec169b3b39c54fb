"""Runs a page of the manual from top to bottom, and compares the outputs that it shows with the real ones.

CONTRIBUTING.md lists the kinds of code block.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from oracles.command import mostly

from mostly import Model

BLOCK = re.compile(r"^```(\w*)(?: file=(\S+)| (output))?\n(.*?)^```$", re.M | re.S)
NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"
TIME = re.compile(rf"{NUMBER} m?s\b")
TOKEN = re.compile(rf"\.\.\.|{NUMBER}|\w+|\S")
RULING = re.compile("[\u2500-\u257f]")


def tokens(text):
    """Words, numbers and signs. Spacing, the lines of tables and durations depend on the terminal and the machine."""
    return TOKEN.findall(TIME.sub("duration", RULING.sub(" ", text)))


def same_token(shown, real):
    """A number with a decimal point may be off by one unit of its last digit."""
    if "." not in shown or not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, real)):
        return shown == real
    digits, _, exponent = shown.partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(shown.replace(",", "")) - float(real.replace(",", ""))) <= 1.001 * unit


def shows(shown, real):
    """Whether `shown` is all of the output `real`, where `...` stands for any text."""
    printed = tokens(real)
    reached = {0}
    for token in tokens(shown):
        if token == "..." and reached:
            reached = set(range(min(reached), len(printed) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(printed) and same_token(token, printed[at])}
    return len(printed) in reached


def run_shell(script):
    """What the commands print. Plain `mostly` commands run in this process, which saves a start-up each."""
    printed = []
    for line in filter(None, script.replace("\\\n", " ").splitlines()):
        words = shlex.split(line, comments=True)
        if words[:1] == ["mostly"] and not {"|", ">", "&&"} & set(words):
            outcome = mostly(*words[1:])
            code, out, err = outcome.code, outcome.out, outcome.err
        else:
            path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
            done = subprocess.run(line, shell=True, env=os.environ | {"PATH": path}, capture_output=True, text=True)
            code, out, err = done.returncode, done.stdout, done.stderr
        expected = re.search(r"# exits with (\d+)", line)
        assert code == (int(expected[1]) if expected else 0), f"{line}\n{err}"
        printed.append(err if expected and not out else out)
    return "".join(printed)


def run_page(page):
    """Run every block in the current folder."""
    text = page.read_text("utf-8")
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == len(re.findall(r"^\s*```", text, re.M)), "a code block is indented or wrongly opened"
    names = {"__name__": "__main__"}
    printed = ""
    differences = []
    for language, file, output, code in blocks:
        assert file or language in ("mostly", "python", "sh", "text", "math"), code
        if file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(code, "utf-8")
        if language == "mostly":
            Model(code)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(compile(code, page.name, "exec"), names)
            printed = out.getvalue()
        elif language == "sh":
            printed = run_shell(code)
        elif output and not shows(code, printed):
            differences.append(f"{page.name} shows\n{code}\nbut the real output is\n{printed}")
    if differences:
        raise AssertionError("\n".join(differences))
