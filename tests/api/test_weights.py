import numpy as np
import pytest

import mostly
from mostly import Model, MostlyError

TEXT = "target Rain\n3: Rain ^2  # clouds\nRain <= 0.9 .\n  1.0: !Rain ^2\n"


def test_weights_are_read_and_replaced_in_the_text():
    model = Model(TEXT)
    assert model.weights == {1: 3.0, 3: 1.0}
    assert model.with_weights(model.weights).text == TEXT
    changed = model.with_weights({1: 0.25})
    assert changed.text == TEXT.replace("3:", "0.25:")
    assert changed == model.with_weights(np.array([0.25, 1]))
    assert changed.infer()["Rain"].value.item() == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        ({2: 1}, "rule 2 is hard"),
        ({4: 1}, "no rule 4"),
        ({1: -1}, "at least 0"),
        ([1], "each of the 2"),
        (3, "cannot be"),
    ],
)
def test_weights_that_do_not_fit(weights, said):
    with pytest.raises(MostlyError, match=said):
        Model(TEXT).with_weights(weights)


def test_a_rule_file_of_java_psl_still_takes_its_data(tmp_path):
    (tmp_path / "m.psl").write_text("3: P(X) -> Q(X) ^2\n1: !Q(X) ^2\n")
    model = mostly.load(tmp_path / "m.psl").with_weights({1: 1})
    assert model.infer({"P": ["a"], "Q.targets": ["a"]})["Q"].value.item() == pytest.approx(0.5, abs=1e-3)


def test_a_markov_logic_file_still_takes_its_evidence(tmp_path):
    (tmp_path / "m.mln").write_text("P(t)\nQ(t)\n1.5 P(x) => Q(x)\n")
    (tmp_path / "e.db").write_text("P(A)\n")
    model = mostly.load(tmp_path / "m.mln", targets=["Q"]).with_weights([np.log(3)])
    result = model.marginals(tmp_path / "e.db")
    assert list(result) == ["Q"]
    assert result["Q"].value.item() == pytest.approx(0.75)
    (tmp_path / "each.mln").write_text("P(t)\n1 P(+x)\n")
    with pytest.raises(MostlyError, match="a weight for each constant"):
        mostly.load(tmp_path / "each.mln").with_weights({})
