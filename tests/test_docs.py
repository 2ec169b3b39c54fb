"""Every code block of the README and the manual runs.

Each page runs from top to bottom in an empty folder. A block opened as ```` ```csv file=Knows.csv ```` is written to
that file, `mostly` blocks must load, and `python` and `sh` blocks must succeed. `text` marks output, and the commands
that install the project or start a benchmark or a cluster's machines.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from oracles.command import mostly

from mostly import Model

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```$", re.M | re.S)


def run_shell(script):
    """Plain `mostly` commands run in this process, which saves a start-up each."""
    for line in filter(None, script.replace("\\\n", " ").splitlines()):
        words = shlex.split(line, comments=True)
        if words[:1] == ["mostly"] and not {"|", ">", "&&"} & set(words):
            outcome = mostly(*words[1:])
            assert outcome.code == (3 if "# exits with 3" in line else 0), f"{line}\n{outcome.err}"
        else:
            path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
            subprocess.run(line, shell=True, check=True, env=os.environ | {"PATH": path})


@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda page: page.stem
)
def test_every_block_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == len(re.findall(r"^\s*```", text, re.M))
    for language, file, code in blocks:
        assert file or language in ("mostly", "python", "sh", "text"), code
        if file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(code, "utf-8")
        if language == "mostly":
            Model(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            run_shell(code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
