import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mostly

TEXT = "# A comment.\ntarget Trusts(A, B) where Knows(A, B)\n1: Knows(A, B) -> Trusts(A, B) ^2\n1: !Trusts(A, B) ^2\n"
KNOWS = {"from": ["ann", "007"], "to": ["bo", "ann"], "value": [0.7, 1.0]}
EXPECTED = pd.DataFrame({"arg1": ["007", "ann"], "arg2": ["ann", "bo"], "value": [0.5, 0.35]})


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, lambda c: list(zip(*c.values(), strict=True))])
def test_every_kind_of_table_gives_the_same_frame(make):
    result = mostly.Model(TEXT).infer({"Knows": make(KNOWS)})
    pd.testing.assert_frame_equal(result["Trusts"], EXPECTED, atol=1e-3)
    assert result.status == "optimal"
    assert result.bound <= 0.745 + 1e-9 <= result.objective + 2e-9


def test_a_result_is_a_mapping_of_its_open_predicates():
    result = mostly.Model(TEXT).infer({"Knows": [(1, 2)]})
    assert list(result) == ["Trusts"]
    assert result.to_arrow("trusts").to_pylist() == [{"arg1": "1", "arg2": "2", "value": pytest.approx(0.5, abs=1e-3)}]
    with pytest.raises(KeyError, match="did you mean Trusts"):
        result["Trust"]


def test_a_problem_is_solved_many_times():
    problem = mostly.Model(TEXT).ground({"Knows": pd.DataFrame(KNOWS)})
    assert (problem.targets, problem.ground_rules) == (2, 4)
    assert problem.infer(tolerance=1e-8).objective == pytest.approx(0.745, rel=1e-8)
    pd.testing.assert_frame_equal(problem.infer()["Trusts"], problem.infer()["Trusts"], check_exact=True)


def test_a_saved_model_keeps_its_text(tmp_path):
    mostly.Model(TEXT).save(tmp_path / "m.mostly")
    loaded = mostly.load(tmp_path / "m.mostly")
    assert loaded == mostly.Model(TEXT.replace("# A comment.", ""))
    assert loaded.text == TEXT
    with pytest.raises(AttributeError):
        loaded.text = ""


def test_a_saved_result_reads_back_as_data(tmp_path):
    mostly.Model(TEXT).infer({"Knows": pd.DataFrame(KNOWS)}).save(tmp_path)
    copied = mostly.Model("target Copy(A, B) where Trusts(A, B)\nCopy(A, B) = Trusts(A, B) .").infer(tmp_path)
    pd.testing.assert_frame_equal(copied["Copy"], EXPECTED, atol=1e-3)


def test_an_infeasible_model_is_a_status_and_a_warning():
    with pytest.warns(mostly.MostlyWarning, match="infeasible"):
        result = mostly.Model("target Q\nQ = 0.2 .\nQ = 0.8 .").infer()
    assert (result.status, result.objective, result.bound) == ("infeasible", None, None)


@pytest.mark.parametrize(
    "option", [{"tolerance": 0}, {"threads": 0}, {"seed": -1}, {"rounds": 1.5}, {"time_limit": 0}, {"method": "magic"}]
)
def test_bad_options_are_refused(option):
    with pytest.raises(mostly.MostlyError):
        mostly.Model("target Q\n1: Q").infer(**option)
