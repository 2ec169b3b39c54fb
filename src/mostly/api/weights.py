"""A model's weights, read and replaced."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from mostly.api.bound import BoundModel
from mostly.errors import MostlyError
from mostly.formats.loaded import Loaded, WithData
from mostly.language.parser import parse
from mostly.language.syntax import QuantifierDeclaration, Rule, Theory
from mostly.language.weights import reweighted_rules
from mostly.learning.rewriting import rewritten


def weights_of(model: BoundModel) -> dict[int, float]:
    rules = enumerate(model.schema.theory.rules, 1)
    return {number: rule.weight for number, rule in rules if rule.weight is not None and not rule.hard}


def with_weights(model: BoundModel, given: Any) -> BoundModel:
    theory = model.schema.theory
    rules = reweighted_rules(
        theory.rules, theory.logic, given if isinstance(given, Mapping) else _numbered(model, given)
    )
    weights = [rule.weight or 0.0 for rule in rules]
    if model.is_markov_file:
        return _markov_file_with(model, weights)
    return with_text(model, rewritten(model.text, weights))


def with_text(model: BoundModel, text: str) -> BoundModel:
    """The model with the rules of `text`, which is its own with other numbers."""
    theory = parse(text)
    with_data = model.loaded.with_data and partial(_with_rules, model.loaded.with_data, theory)
    return BoundModel.of(replace(model.loaded, theory=theory, text=text, with_data=with_data))


def _markov_file_with(model: BoundModel, weights: list[float]) -> BoundModel:
    """It keeps the predicates to infer and to close, which `load` or learning has fixed in `with_data`."""
    from mostly.api.markov_files import reweighted
    from mostly.formats.mln.meaning import MarkovLogic

    assert isinstance(model.loaded, MarkovLogic)
    for sentence in (each for each in model.loaded.program.sentences if each.per_constant):
        message = "this formula has a weight for each constant, so its rules are not known without the evidence"
        raise MostlyError(message, sentence.span, "Learn the weights, or convert the model with its evidence first.")
    changed = reweighted(model, weights)
    asked = getattr(model.loaded.with_data, "keywords", {})
    return changed.changed(with_data=changed.loaded.with_data and partial(changed.loaded.with_data, **asked))


def _numbered(model: BoundModel, given: Any) -> dict[int, Any]:
    numbers = list(weights_of(model))
    weights = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else None
    if weights is None or len(weights) != len(numbers):
        remedy = f"Give a weight for each of the {len(numbers)} weighted rules, or a dict by rule number: {{1: 0.5}}."
        raise MostlyError(f"the weights cannot be {given!r}", remedy=remedy)
    return dict(zip(numbers, weights, strict=True))


def _with_rules(with_data: WithData, given: Theory, data: Any, **options: Any) -> Loaded:
    loaded = with_data(data, **options)
    kept = (each for each in loaded.theory.statements if not isinstance(each, Rule | QuantifierDeclaration))
    statements = (*kept, *given.select(QuantifierDeclaration), *given.rules)
    return replace(loaded, theory=Theory(given.logic, statements))
