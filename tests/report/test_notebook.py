"""The displays for Jupyter."""

from xml.etree import ElementTree

import pytest

from mostly import Model, MostlyError

MARKUP = "<img src=x onerror=alert(1)>"
MODEL = Model(
    f'# {MARKUP}\ntarget Good(X) where Score(X)\n1: Score(X) -> Good(X) ^2\n1: !Good(X) ^2\n1: Good("{MARKUP}")'
)
DATA = {"Score": [(MARKUP, 1.0), *((f"p{n}", n / 20) for n in range(1, 15))]}


def read(thing):
    """The display's text, and the cells of its rows."""
    root = ElementTree.fromstring(thing._repr_html_())
    assert not {"img", "script", "style"} & {node.tag for node in root.iter()}
    return "".join(root.itertext()), [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]


def test_a_model_shows_its_text():
    text, _ = read(MODEL)
    assert "soft logic, 3 rules" in text and MODEL.text in text
    assert "and 40 more lines" in read(Model("1: Rain\n" * 100))[0]


def test_a_problem_shows_its_sizes():
    _, rows = read(MODEL.ground(DATA))
    assert ["Good", "0", "15"] in rows and ["Score", "15", "0"] in rows
    assert [f'1: Good("{MARKUP}")', "1"] in rows


def test_a_result_shows_its_first_targets():
    text, rows = read(MODEL.infer(DATA, tolerance=1e-9))
    assert "optimal" in text and "and 5 more targets" in text
    assert [f'Good("{MARKUP}")', "0.7500"] in rows


def test_marginals_show_queries_and_errors():
    _, rows = read(Model("logic boolean\ntarget Rain\n1: Rain").marginals(queries=["!Rain"]))
    assert ["!Rain", "0.2689", "0"] in rows and ["Rain", "0.7311", "0.0000"] in rows


@pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
def test_an_infeasible_result_shows_no_values():
    text, _ = read(Model("target Rain\nRain .\n!Rain .").infer())
    assert "result.explain()" in text and "Rain" not in text


def test_an_evaluation_shows_the_comparison():
    truth = {"Good": [("p1", 0), ("p2", 1), ("p3", 0), ("p4", 1)]}
    _, rows = read(MODEL.evaluate(DATA, truth=truth, compare=MODEL))
    assert rows[:2] == [["Metric", "Value", "Other model", "Difference", "p"], ["auc", "0.75", "0.75", "0", "–"]]


def test_an_error_shows_the_users_line_and_the_message_alone():
    with pytest.raises(MostlyError) as caught:
        Model("1: Rain ->")
    assert caught.value._render_traceback_() == ['In Model("1: Rain ->")', f"MostlyError: {caught.value}"]
