"""Discovered rules as the text of a model."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mostly.discovery.features import WeightedRule
from mostly.discovery.formulas import FormulaWriter
from mostly.discovery.likelihood import UNIT
from mostly.discovery.thresholds import rounded
from mostly.discovery.wording import rule_in_words
from mostly.language import syntax as s
from mostly.language.printer import format_formula, format_number, format_rule, format_statement
from mostly.language.views import View

WIDTH = 118
WEIGHT_DIGITS = 4


@dataclass(frozen=True)
class WrittenRule:
    text: str
    meaning: str
    support: int | None = None
    gain: float | None = None


def comment(text: str) -> str:
    lines = textwrap.wrap(text, WIDTH - 2, break_long_words=False, break_on_hyphens=False)
    return "".join(f"# {line}\n" for line in lines)


def written(rule: WeightedRule, writer: FormulaWriter, form: str, head: s.Atom | None = None) -> WrittenRule:
    """In the form `boolean` the weight adds to the log-odds, and in `fuzzy` to the value. `soft` is a squared hinge."""
    literals, atom = writer.rule_parts(rule.body, head)
    quantifiers = {each.name: each for each in writer.quantifiers}
    meaning = rule_in_words(literals, atom, rule.weight, quantifiers, graded=form != "boolean")
    if literals and form != "soft":
        atom = _with_lone_variables_marked(atom, literals)
    conclusion = atom if rule.weight > 0 else s.Not(atom)
    # A value p that costs (p - 1/2)^2 + w b (1 - p) is best at 1/2 + w b / 2.
    weight = rounded(abs(rule.weight) * (2 * UNIT if form == "fuzzy" else 1), WEIGHT_DIGITS)
    if form == "soft":
        literals.insert(0, s.Atom(View("@Listed", atom.predicate).name, atom.arguments))
    formula: s.Formula = s.Implies(s.conjunction(literals), conclusion) if literals else conclusion
    if form == "fuzzy" and literals:
        body = s.conjunction(literals)
        formula = s.Or((body.operand if isinstance(body, s.Not) else s.Not(body), conclusion), "product")
    text = format_rule(s.Rule(formula, weight, squared=form == "soft"))
    if len(text) > WIDTH and form == "boolean" and literals:
        conditions = " &\n    ".join(map(_as_literal, literals))
        text = f"{format_number(weight)}: {conditions} ->\n    {format_formula(conclusion)}"
    return WrittenRule(text, meaning, *((rule.support, rule.gain) if rule.body else (None, None)))


def _with_lone_variables_marked(head: s.Atom, literals: Sequence[s.Formula]) -> s.Atom:
    """Unmarked, a variable that the body does not name would be taken for a typing slip."""
    named = s.free_variables(s.conjunction(literals))
    terms = (
        s.Variable(f"{term.name}_") if isinstance(term, s.Variable) and term.name not in named else term
        for term in head.arguments
    )
    return replace(head, arguments=tuple(terms))


def _as_literal(formula: s.Formula) -> str:
    return f"({format_formula(formula)})" if isinstance(formula, s.Compare) else format_formula(formula)


def rules_text(rules: Sequence[WrittenRule], writer: FormulaWriter, labels: str) -> str:
    """The quantifiers and then the rules, each after a blank line. `labels` names what the support counts."""
    blocks = ["".join(f"{format_statement(each)}\n" for each in writer.quantifiers)] if writer.quantifiers else []
    for rule in rules:
        figures = (
            "" if rule.gain is None else f"# Applies to {rule.support:,} {labels}; held-out gain {rule.gain:.1f}.\n"
        )
        blocks.append(f"{comment(rule.meaning)}{figures}{rule.text}\n")
    return "".join(f"\n{block}" for block in blocks)
