"""Every code block of the README and the manual runs and prints what the page shows, and every link leads somewhere."""

import importlib
import re
from pathlib import Path

import pytest
from oracles.manual import BLOCK, run_page, shows

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def name(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=name)
def test_every_block_runs(page, tmp_path, monkeypatch):
    if re.search(r"^import torch$", page.read_text("utf-8"), re.M):
        importlib.import_module("oracles.layers")  # skips the page without PyTorch
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize(
    ("shown", "real", "same"),
    [
        ("cost 0.25 in 3 s", "cost  0.2541\nin 0.1 s", True),
        ("cost 0.25", "cost 0.27", False),
        ("12 rules", "13 rules", False),
        ("optimal", "local", False),
        ("first", "first second", False),
        ("first ... last", "first and then the last", True),
        ("last ... first", "first and then the last", False),
        ("value -0.5", "value 0.5", False),
        ("anything", "", False),
    ],
)
def test_a_shown_output_must_be_the_real_one(shown, real, same):
    assert shows(shown, real) == same


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", sorted((ROOT / "docs" / "methods").glob("*.md")), ids=name)
def test_a_methods_page_starts_with_its_problem_as_a_formula(page):
    opening = page.read_text("utf-8").partition("\n## ")[0]
    assert [language for language, *_ in BLOCK.findall(opening)][:1] == ["math"]
