"""The declarations that learning tunes, from the text to the answer."""

import pytest

import mostly

FACTS = """
fact Friend("a") = 1
fact Friend("b") = 0.5
fact Friend("c") = 0.5
fact Friend("d") = 1
fact Smokes("a") = 0.2
fact Smokes("b") = 1
fact Smokes("c") = 0.6
target Smokes("d"), Echo
Smokes("d") = 0.4 .
1000: Q(X, Friend(X), CLAIM) -> Echo ^2
0.001: !Echo ^2
"""


@pytest.mark.parametrize(
    ("declaration", "claim", "truth"),
    [
        ("ramp(0, 1)", "Smokes(X)", (0.2 + 0.5 + 0.1 + 0.4) / 3),
        ("ramp(0, 1) observed", "Smokes(X)", (0.2 + 0.5 + 0.1) / 2),
        ("ramp(0, 1) observed smoothed(2, @Mean[Smokes])", "Smokes(X)", (0.8 + 2 * 0.6) / 4),
        ("ramp(0, 1) smoothed(2, 0)", "Friend(X) | Friend(X)", 3 / 5),
        ("owa(0, 1)", "Smokes(X)", (0.5 * 1 + 0.5 * 0.6 + 0.4 + 0.2) / 3),
        ("owa(0, 0.5)", "Smokes(X)", (1 + 0.6 + 0.4) / 3),
        ("owa(0, 0.5) observed", "Smokes(X)", (1 + 0.6) / 2),
    ],
)
def test_a_quantifier_has_the_truth_worked_out_by_its_definition(declaration, claim, truth):
    model = mostly.Model(f"quantifier Q = {declaration}{FACTS.replace('CLAIM', claim)}")
    assert model.infer(tolerance=1e-7)["Echo"].value.item() == pytest.approx(truth, abs=1e-3)
