"""Learning and scoring for Markov logic files, whose rules and labels depend on their evidence."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mostly.api.bound import BoundModel
from mostly.errors import MostlyError
from mostly.formats.mln import MarkovLogic, with_weights
from mostly.formats.mln.loading import require_weights
from mostly.formats.mln.queries import may_be_open
from mostly.formats.mln.results import format_learned
from mostly.language.schema import analyse
from mostly.language.syntax import Target
from mostly.learning.dataset import read_dataset
from mostly.learning.methods import Learned, learn
from mostly.learning.options import Options
from mostly.learning.rewriting import with_rule_weights
from mostly.settings import Settings


def with_labels(
    model: BoundModel, predicates: Sequence[str], generative: bool, separate: bool | None
) -> list[BoundModel]:
    """The model over each database, whose evidence about `predicates`, and about its own targets, becomes labels."""
    loaded = model.loaded
    assert isinstance(loaded, MarkovLogic) and loaded.with_data
    named = getattr(loaded.with_data, "keywords", {}).get("targets", ())
    targets = may_be_open(loaded.program) if generative else [*named, *predicates]
    first = loaded.with_data(model.data, targets=targets, learning=True, separate=separate)
    return [BoundModel.of(each) for each in (first, *first.other_databases)]


def for_scoring(model: BoundModel, predicates: Sequence[str], *, weighted: bool) -> BoundModel:
    """The model over its one database, with labels. `weighted` refuses a formula without a weight."""
    assert isinstance(model.loaded, MarkovLogic)
    if weighted:
        require_weights(model.loaded.program)
    labelled, *others = with_labels(model, predicates, False, False)
    if others:
        message = f"the evidence holds {1 + len(others)} databases, separated by ---, but one is scored at a time"
        raise MostlyError(message, remedy="Learn from some with `mostly learn`, and score on one in a file of its own.")
    return labelled


def reweighted(model: BoundModel, weights: Sequence[float]) -> BoundModel:
    """Without the training evidence, and ready to infer what it learned to predict."""
    loaded = model.loaded
    assert isinstance(loaded, MarkovLogic)
    bare = with_weights(loaded, weights)
    asked = list(dict.fromkeys(atom.predicate for atom in loaded.queries))
    assert bare.with_data
    targets = (Target((loaded.program.predicates[name.lower()].atom,)) for name in asked)
    theory = replace(bare.theory, statements=(*bare.theory.statements, *targets))
    return BoundModel.of(replace(bare, theory=theory, with_data=partial(bare.with_data, targets=asked)))


def learned_text(model: BoundModel, weights: Sequence[float]) -> str:
    """As its own system would write the model after learning."""
    assert isinstance(model.loaded, MarkovLogic)
    return format_learned(model.loaded, weights)


def learn_from_databases(
    databases: Sequence[MarkovLogic], prior_mean: float, options: Options, settings: Settings
) -> Learned:
    """The databases are independent worlds under the same rules. A formula without a weight has `prior_mean`."""
    theory = databases[0].theory
    unweighted = {
        number: prior_mean * origin.share
        for number, origin in enumerate(databases[0].origins)
        if origin.sentence.weight is None and not origin.sentence.hard
    }
    weights = [unweighted.get(number, rule.weight) for number, rule in enumerate(theory.rules)]
    schemas = [analyse(with_rule_weights(each.theory, weights)) for each in databases]
    pairs = zip(schemas, databases, strict=True)
    datasets = [read_dataset(schema, each.bindings, each, settings.workers) for schema, each in pairs]
    return learn(datasets, options.pinning(databases[0].frozen_rules), settings)
