"""What a user hears about rules that have no effect."""

import warnings

import pytest

from mostly import Model


def warnings_of(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Model(text).ground()
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("logic", ["soft", "boolean", "fuzzy"])
@pytest.mark.parametrize(
    ("facts", "rule", "said"),
    [
        ('fact Score("a") = 0', "1: Score(X) -> Good(X)", "always holds"),
        ('fact Score("a") = 0', "Score(X) -> Good(X) .", "always holds"),
        ('fact Score("a")', '1: Score("b") -> Good("a")', "rows match up"),
        ('fact Score("a") = 0', '1: Score("b") -> Good("a")', "rows match up"),
        ('fact Score("a")', '1: Score(X) -> Score("b")', "all observed"),
        ('fact Score("a")\nfact Good("b") = 0', '1: Score("a") -> Good("b")', "all observed"),
    ],
)
def test_an_idle_rule_is_given_its_own_reason(logic, facts, rule, said):
    (message,) = warnings_of(f'logic {logic}\n{facts}\ntarget Good("a")\n1: !Good(X)\n{rule}')
    assert said in message
    assert ("match up" in message) == (said == "rows match up")


def test_a_rule_that_true_evidence_satisfies_draws_no_warning():
    assert not warnings_of('fact Score("a")\ntarget Good("a")\n1: !Good(X)\n1: Good(X) -> Score(X)')
