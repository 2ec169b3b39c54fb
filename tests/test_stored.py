"""Models that an earlier release stored open unchanged, and give the same answers. Never edit those files."""

from pathlib import Path

import pytest

import mostly


@pytest.mark.parametrize(
    ("name", "objective", "smokes"),
    [
        ("release-0.1", 1.117518, {"bob": 0.63878, "o'hara": 0.6}),
        ("release-0.1-learned", 0.227714, {"jo": 0.92262, "kim": 0.00285}),
    ],
)
def test_a_stored_model_gives_its_answer(name, objective, smokes):
    result = mostly.load(Path(__file__).with_name("stored") / f"{name}.mostly").infer(tolerance=1e-7)
    assert result.objective == pytest.approx(objective, abs=1e-5)
    assert result["Smokes"].set_index("arg1").value.to_dict() == pytest.approx(smokes, abs=1e-3)
