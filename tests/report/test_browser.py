"""The report as a reader meets it."""

import shutil

import pytest
from oracles.browser import Browser

from mostly import Model
from mostly.language.printer import format_atom, format_constant

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH"),
    pytest.mark.filterwarnings("ignore::mostly.MostlyWarning"),
]

MARKUP = '</script><img src=x onerror="window.ran=1">'
NAMES = {"anna": 0.9, "bob": 0.1, MARKUP: 0.5, "<!--<script>": 0.3, "$data &amp; \u2028": 0.7}
MODEL = f"""
target Likes(P) where Person(P)
quantifier Some = ramp(0, 1)
3: Keen(P) -> Likes(P) ^2
1: !Likes(P) ^2
1: Person(P) & Some(X, Knows(P, X), Keen(X)) & Keen({format_constant(MARKUP)}) -> Likes(P) ^2
Likes("anna") <= 0.4 .
"""
DATA = {"Person": [(name,) for name in NAMES], "Keen": list(NAMES.items()), "Knows": [("bob", "anna"), ("bob", MARKUP)]}
ROWS = "#rows td:first-child"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    browser = Browser(CHROMIUM, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def show(chromium, tmp_path):
    """Opens a result's report. Whatever the test then does, the page must stay quiet and self-contained."""
    path = tmp_path / "report.html"

    def show(result, **window):
        result.report(path)
        chromium.open(path, **window)
        return chromium

    yield show
    assert chromium.complaints == []
    assert chromium.requests == [path.as_uri()]
    assert chromium.evaluate("[document.images.length, document.scripts.length, 'ran' in window]") == [0, 2, False]


@pytest.fixture(scope="module")
def result():
    return Model(MODEL).infer(DATA)


def likes(name):
    return format_atom("Likes", [name])


def test_markup_in_constants_and_rules_stays_text(show, result):
    page = show(result)
    assert sorted(page.texts(ROWS)) == sorted(map(likes, NAMES))
    assert format_constant(MARKUP) in page.texts(".rules code")[2]


def test_search_and_click_open_the_explanation(show, result):
    page = show(result)
    page.click("#search")
    page.type("B likes")
    assert page.texts(ROWS) == [likes("bob")]
    assert page.texts("#count") == ["1 of 5 atoms"]
    page.evaluate("document.getElementById('search').select()")
    page.type("<")
    page.click("#rows tr:last-child")
    assert page.texts(".subject code") == [likes(MARKUP)]
    expected = result.explain(likes(MARKUP))
    assert page.texts(".up .push > code") == [rule.text for rule in expected.up]
    assert page.texts(".down .push > code") == [rule.text for rule in expected.down]
    forces = [float(text.replace("−", "-")) for text in page.texts(".force b")]
    assert forces == pytest.approx([-0.75, 0.75], abs=0.01)
    widths = page.evaluate("[...document.querySelectorAll('.balance .fill')].map(bar => bar.offsetWidth)")
    assert min(widths) > 0.95 * max(widths) > 100


def test_sorting_and_the_keyboard(show, result):
    page = show(result)
    page.click("#headings th:nth-child(2) button")
    falling = [likes(name) for name in result["Likes"].sort_values("value", ascending=False).arg1]
    assert page.texts(ROWS) == falling
    page.click("#headings th:nth-child(2) button")
    assert page.texts(ROWS) == falling[::-1]
    page.click("#search")
    for key, place in (("Enter", -1), ("ArrowDown", -2), ("End", 0), ("ArrowDown", 0), ("ArrowUp", 1)):
        page.press(key)
        assert page.texts(".subject code") == page.texts("[aria-current] code") == [falling[place]]


def test_a_narrow_window_shows_a_quantifier_without_scrolling_sideways(show, result):
    page = show(result, width=360, height=700)
    page.click("#rows tr:last-child")
    assert page.texts(".subject code") == [likes("bob")]
    assert page.texts(".quantifier p") == ["Truth 0.7 · ratio 0.7 · thresholds 0 and 1"]
    assert page.texts(".quantifier .chip") == ['"anna"0.9', f"{format_constant(MARKUP)}0.5"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert 0 < page.evaluate("document.querySelector('.balance').getBoundingClientRect().bottom") < 700


def test_a_hard_rule_in_boolean_logic(show):
    page = show(Model("logic boolean\ntarget Rain\n2: Rain\n!Rain .").infer())
    assert page.texts(".balance b") == ["hard", "2"]
    assert page.texts(".verdict") == ["A hard rule holds it at this value."]


def test_the_conflict_of_an_infeasible_model(show):
    page = show(Model("target B(X) where A(X)\nA(X) -> B(X) .\n!B(X) .").infer({"A": [(MARKUP,)]}))
    constant = format_constant(MARKUP)
    assert sorted(page.texts("#conflicting .push > code")) == [f"!B({constant}) .", f"A({constant}) -> B({constant}) ."]
    assert page.texts("#conflicting .chip") == [f"A({constant})1"]
    assert page.texts("h2") == ["Summary", "Conflict", "Rules"]


def test_marginals_have_errors_and_no_explanations(show):
    page = show(Model("logic boolean\ntarget Rain\n1: Rain").marginals(queries=["!Rain"]))
    page.click("#rows tr")
    assert page.texts("#headings th") == ["atom", "value", "error"]
    assert page.texts("#rows td") == ["Rain", "0.7311", "0.0000"]
    assert page.texts("#summary td") == ["!Rain", "0.2689", "0"]
    assert page.texts("#explanation") == [""]


def test_the_policy_lets_no_other_script_run(chromium, result, tmp_path):
    path = tmp_path / "altered.html"
    result.report(path)
    path.write_text(path.read_text("utf-8").replace("<main>", "<main><script>window.ran = 1</script>"), "utf-8")
    chromium.open(path)
    assert not chromium.evaluate("'ran' in window")
    assert "Content Security Policy" in str(chromium.complaints)
