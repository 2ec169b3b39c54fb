"""Learning and scoring for Markov logic files, whose rules and labels depend on their evidence."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mostly.api.bound import BoundModel
from mostly.formats.mln import MarkovLogic, with_weights
from mostly.formats.mln.loading import require_weights
from mostly.formats.mln.queries import general_atom, may_be_open
from mostly.formats.mln.results import format_learned
from mostly.language.schema import analyse
from mostly.language.syntax import Target
from mostly.learning.dataset import read_dataset
from mostly.learning.examples import truth_example
from mostly.learning.labels import require_two_classes
from mostly.learning.methods import Learned, learn_from
from mostly.learning.options import Options
from mostly.settings import Settings


def with_labels(
    model: BoundModel, predicates: Sequence[str], *, generative: bool = False, weighted: bool = False
) -> BoundModel:
    """The model over its data, whose evidence about `predicates`, and about its own targets, becomes labels.

    `weighted` refuses a formula without a weight.
    """
    loaded = model.loaded
    assert isinstance(loaded, MarkovLogic) and loaded.with_data
    if weighted:
        require_weights(loaded.program)
    named = getattr(loaded.with_data, "keywords", {}).get("targets", ())
    targets = may_be_open(loaded.program) if generative else [*named, *predicates]
    return BoundModel.of(loaded.with_data(model.data, targets=targets, learning=True))


def reweighted(model: BoundModel, weights: Sequence[float]) -> BoundModel:
    """Without the training evidence, and ready to infer what it was taught to predict."""
    loaded = model.loaded
    assert isinstance(loaded, MarkovLogic)
    bare, asked = with_weights(loaded, weights), list(dict.fromkeys(atom.predicate for atom in loaded.queries))
    assert bare.with_data
    targets = (Target((general_atom(loaded.program.predicates[name.lower()]),)) for name in asked)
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
    datasets = (read_dataset(analyse(each.theory), each.bindings, each, settings.workers) for each in databases)
    examples = [truth_example(each, list(each.evidence.truth), options, settings) for each in datasets]
    require_two_classes(np.concatenate([each.labels[each.labelled] for each in examples]), "the atoms to predict")
    first = databases[0]
    for example in examples:
        for number, origin in enumerate(first.origins):
            if origin.sentence.weight is None and not origin.sentence.hard:
                example.program.penalties.weight[number] = prior_mean * origin.share
    return learn_from(examples, first.theory, options.pinning(first.frozen_rules), settings)
