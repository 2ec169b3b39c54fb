"""From a model's outline and its data to the text of the rules to add."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from mostly import progress
from mostly.discovery.candidates import Candidates
from mostly.discovery.collective import CollectiveFit, MeanField, fits_in_memory
from mostly.discovery.examples import Examples, examples_of
from mostly.discovery.features import Body, BodyCondition, Feature, FeatureValues, Named, WeightedRule, features_in
from mostly.discovery.formulas import FormulaWriter, general_head
from mostly.discovery.likelihood import Categorical, Normal
from mostly.discovery.options import DiscoveryOptions
from mostly.discovery.search import SearchProblem, search
from mostly.discovery.selection import Fit, fitted
from mostly.discovery.validation import held_out_gains, without_useless_rules
from mostly.discovery.writing import WrittenRule, comment, rules_text, written
from mostly.errors import OutOfTime, collected_warnings, warn
from mostly.language import syntax as s
from mostly.language.parser import parse
from mostly.language.printer import format_rule, format_theory
from mostly.learning import scoring
from mostly.learning.dataset import Dataset
from mostly.learning.examples import infeasible
from mostly.learning.labels import atoms_of
from mostly.learning.methods import learn
from mostly.learning.options import Options
from mostly.learning.rewriting import rewritten
from mostly.learning.ties import is_symmetric
from mostly.program.arrays import Floats, Ints
from mostly.settings import Settings

PARTS = 16
PARTS_UNDER_RULES = 8  # each costs an inference with the user's rules
SEARCHED_LABELS = 20_000
FITTED_LABELS = 100_000

_CERTAIN = 1e-4  # predictions are kept this far from 0 and 1
_TRIED_LABELS = 1000
_DAMPINGS = (1.0, 0.5, 0.25)  # mean field overrates a tie that is strong enough to order the whole graph
_TRIAL_RUNS = 3
_TRIAL_SWEEPS = 200
_SEARCH_SHARE = 0.85  # of the time
_FEATURE_SHARE = 0.3
_LEAST_SAMPLE = 1000


@dataclass(frozen=True)
class DiscoveredRules:
    text: str
    """Comments, quantifiers and rules, to follow the text of the outline."""
    labels: int
    finished: bool
    """False when the time limit cut the search short."""

    @property
    def rules(self) -> int:
        return len(parse(self.text).rules)


def discover_rules(dataset: Dataset, predicate: str, options: DiscoveryOptions, settings: Settings) -> DiscoveredRules:
    with progress.task("Discovering") as update, progress.showing(progress.Display()):
        return _Discovery(dataset, predicate, options, settings, update).run()


def with_rules(dataset: Dataset, text: str, workers: int) -> Dataset:
    return dataset.with_theory(parse(format_theory(dataset.instance.schema.theory) + text), workers)


class _Discovery:
    def __init__(
        self, dataset: Dataset, predicate: str, options: DiscoveryOptions, settings: Settings, update: progress.Update
    ) -> None:
        self._dataset = dataset = with_labels_as_targets(dataset, predicate, settings.workers)
        self._theory = dataset.instance.schema.theory
        self._settings = settings
        self._searching = settings.with_share_of_time(_SEARCH_SHARE)
        self._update = update
        self._random = np.random.default_rng(settings.seed)
        self._extends = bool(self._theory.rules)
        self._form = "soft" if self._extends and self._theory.logic == "fuzzy" else self._theory.logic
        self._unweighted = {"boolean": 1, "fuzzy": 2, "soft": 2}[self._form]  # rules that need no body
        self._most_rules = options.most_rules - self._unweighted
        parts = PARTS_UNDER_RULES if self._extends else PARTS
        self._examples = examples_of(dataset, predicate, parts, self._random, settings.workers)
        self._finished = True
        self._sampled_less = False

    def run(self) -> DiscoveredRules:
        labels = self._examples.count()
        self._examples = examples = self._examples.at_most(FITTED_LABELS)
        if self._extends:
            self._examples = examples = self._after_given_rules()
        fit = self._search(examples.at_most(SEARCHED_LABELS))
        text = self._text(fit)
        if self._form == "soft":
            text = self._with_learned_weights(text)
        elif self._form == "boolean" and not self._extends and 0 < len(fit.bodies) < self._most_rules:
            text = self._with_collective_rule(fit, text) if self._has_time(len(fit.bodies)) else text
        if not fit.bodies and self._finished:
            warn(
                f"no rule predicts {examples.predicate} better than {'the given rules' if self._extends else 'chance'}",
                remedy="Check that the tables share their constants, or add more labels or tables.",
            )
        return DiscoveredRules(text, labels, self._finished and not self._sampled_less)

    def _has_time(self, rules: int) -> bool:
        self._update(1 - 0.95**rules, f"{rules} rules")
        self._finished &= self._searching.seconds_left > 0
        return self._finished

    def _after_given_rules(self) -> Examples:
        """The scores start from what the user's rules predict."""
        likelihood = self._examples.likelihood
        parts = np.unique(self._examples.heads.hidden)
        predicted, _ = self._predicted(self._dataset, list(parts[:, None]), self._settings)
        offsets = self._as_scores(predicted, _CERTAIN)
        if self._form == "soft":  # a value is no probability
            offsets = np.zeros(len(predicted)) if isinstance(likelihood, Normal) else 4 * (predicted - 0.5)
        return replace(self._examples, likelihood=replace(likelihood, offsets=offsets))

    def _as_scores(self, probabilities: Floats, margin: float) -> Floats:
        """The scores that give these probabilities, once they are kept `margin` away from 0 and 1."""
        clipped = np.clip(probabilities, margin, 1 - margin)
        return np.log(clipped) if isinstance(self._examples.likelihood, Categorical) else logit(clipped)

    def _predicted(self, dataset: Dataset, batches: Sequence[Ints], settings: Settings) -> tuple[Floats, bool]:
        """What inference gives the labels in these batches of parts, with each one's batch hidden; NaN for others.

        Also tells whether all Markov chains agreed.
        """
        agreed = True
        examples = self._examples
        values = np.full(len(examples.heads), np.nan)
        facts = examples.graph.facts[examples.predicate]
        for parts in batches:
            chosen = np.isin(examples.heads.hidden, parts)
            labels = examples.labels.take(chosen)
            hidden = labels.with_rows(facts.atoms.take(np.isin(facts.part, parts)))
            with collected_warnings():
                grounding = dataset.hide({examples.predicate: hidden}, settings.workers).ground(settings.workers)
                found = scoring.predict(self._theory.logic, grounding.program, settings)
            if found.status == "infeasible":
                raise infeasible()
            values[chosen] = found.values[atoms_of(grounding, examples.predicate, labels)]
            agreed &= found.reason != "chains"
        return values, agreed

    def _search(self, sample: Examples) -> Fit:
        """Rules are chosen on the sample, and weighted on all the examples that time allows."""
        bodies: tuple[Body, ...] = ()
        if self._most_rules > 0 and self._has_time(0):
            labels = sample.likelihood.labels
            features = Candidates(sample.graph, sample.heads, labels, sample.categories, self._random).features()
            sample = sample.at_most(self._affordable(sample, features, self._searching))
            bodies = self._bodies(sample, features) if self._has_time(0) else ()
        size = max(len(sample.heads), self._affordable(self._examples, features_in(bodies), self._settings))
        self._examples = examples = self._examples.at_most(size)
        columns = FeatureValues(examples.graph, examples.heads, features_in(bodies)).columns(bodies)
        fit = fitted(examples.likelihood, bodies, columns, np.zeros(len(columns)))
        if len(sample.heads) < len(examples.heads) and self._has_time(len(bodies)):
            return without_useless_rules(examples.likelihood, fit, examples.fold)
        return fit

    def _bodies(self, sample: Examples, features: Sequence[Feature]) -> tuple[Body, ...]:
        heads = sample.heads
        contexts: list[Body] = [
            (BodyCondition(Named(position, code)),)
            for position in sample.categories[-1:]
            for code in np.unique(heads.arguments[position]).tolist()
        ]
        likelihood = sample.likelihood
        if len(heads) < len(self._examples.heads):  # the constant takes up the odds of the sample
            likelihood = replace(likelihood, counts=np.ones(len(heads)))
        values = FeatureValues(sample.graph, heads, features)
        problem = SearchProblem(values, features, likelihood, sample.fold, contexts)
        return search(problem, self._most_rules, self._has_time).bodies

    def _affordable(self, examples: Examples, features: Sequence[Feature], settings: Settings) -> int:
        """For how many of the examples these features can be computed in a fair share of the time that is left."""
        size = len(examples.heads)
        if settings.time_limit is None or size <= _LEAST_SAMPLE:
            return size
        probe = examples.at_most(_LEAST_SAMPLE // 2).heads
        before = settings.seconds_left
        FeatureValues(examples.graph, probe, features)
        each = max(before - settings.seconds_left, 1e-6) / len(probe)
        affordable = max(_LEAST_SAMPLE, int(_FEATURE_SHARE * settings.seconds_left / each))
        self._sampled_less |= affordable < size
        return min(size, affordable)

    def _text(self, fit: Fit, collective: CollectiveFit | None = None, damping: float = 1.0) -> str:
        examples = self._examples
        schema = self._dataset.instance.schema
        head = general_head(examples.predicate, examples.heads.types)
        types = {name: facts.types for name, facts in examples.graph.facts.items()}
        writer = FormulaWriter(
            head, types, self._dataset.evidence.constants.text, [*schema.quantifiers, *schema.predicates]
        )
        # Under a hard rule of symmetry, an atom gets its mirror image's score too.
        weights = fit.weights / (2 if is_symmetric(schema, examples.predicate) else 1)
        gains = held_out_gains(examples.likelihood, fit, examples.fold, exact=self._finished)
        support = [examples.count(column > 0) for column in fit.columns[1:]]
        rules = []
        for rule in np.argsort(-gains, kind="stable"):
            figures = float(weights[1 + rule]), support[rule], float(gains[rule])
            if fit.bodies[rule]:
                rules.append(written(WeightedRule(fit.bodies[rule], *figures), writer, self._form))
            elif collective:
                rules.append(collective.tie.written(examples, damping * figures[0], collective.support, figures[2]))
        if self._form == "soft":
            rules += [written(WeightedRule((), sign), writer, "soft") for sign in (1, -1)]
        elif not examples.categories:
            rules.append(written(WeightedRule((), float(weights[0])), writer, self._form))
        if self._form == "fuzzy":
            centre = s.Arithmetic((s.Summand(s.Number(1.0), head),), "=", (s.Summand(s.Number(0.5)),))
            meaning = "The value is 1/2, plus or minus half of each other rule's weight times the truth of its body."
            rules.append(WrittenRule(format_rule(s.Rule(centre, 1.0, squared=True)), meaning))
        return f"\n{comment(self._summary())}{rules_text(rules, writer, 'labels')}"

    def _summary(self) -> str:
        examples = self._examples
        count = examples.count()
        drawn = f", of which {examples.negatives:,} are unlisted atoms drawn as false" if examples.negatives else ""
        return (
            f"Rules for {examples.predicate}, discovered from {count:,} labels{drawn}, the most useful first. A rule's "
            "gain is the log-likelihood that is lost without it, on labels that the weights were not fitted to."
        )

    def _with_learned_weights(self, text: str) -> str:
        """Squared hinges do not add up as the search's scores do, so the learner sets their weights."""
        given = len(self._theory.rules)
        dataset = with_rules(self._dataset, text, self._settings.workers)
        examples = self._examples
        if examples.negatives:
            labels = examples.labels
            dataset = dataset.with_labels(examples.predicate, labels, self._settings.workers)
        options = Options(predicates=(examples.predicate,), pin=tuple(range(1, given + 1)))
        learned = learn([dataset], options, self._settings)
        self._finished &= learned.finished
        outline = format_theory(self._theory)
        return rewritten(outline + text, learned.parameters.weights.tolist()).removeprefix(outline)

    def _with_collective_rule(self, fit: Fit, text: str) -> str:
        """Mean field proposes it, and it stays if real inference then predicts hidden labels better."""
        examples = self._examples
        listed = self._dataset.evidence.relations[examples.predicate]
        targets = listed.targets()
        found = MeanField(examples, targets, fit).best() if fits_in_memory(examples, targets) else None
        if found is None:
            return text
        parts, sizes = np.unique(examples.heads.hidden, return_counts=True)
        tried = parts[np.cumsum(sizes) - sizes < _TRIED_LABELS]
        batches = np.array_split(tried, min(len(tried), _TRIAL_RUNS))
        pruned = replace(found, fit=without_useless_rules(examples.likelihood, found.fit, examples.fold))
        try:
            least = self._trial_loss(text, batches)
            for damping in _DAMPINGS:
                trial = self._text(pruned.fit, pruned, damping)
                loss = self._trial_loss(trial, batches)
                if not self._has_time(len(fit.bodies)):
                    break
                if loss < least:
                    return trial
        except OutOfTime:
            self._finished = False
        return text

    def _trial_loss(self, text: str, batches: Sequence[Ints]) -> float:
        """Infinite if the chains disagree, since users would then get no settled answer from the model."""
        settings = replace(self._searching, method="gibbs", samples=_TRIAL_SWEEPS)
        predicted, agreed = self._predicted(with_rules(self._dataset, text, settings.workers), batches, settings)
        rows = ~np.isnan(predicted)
        scores = self._as_scores(predicted[rows], 1 / _TRIAL_SWEEPS)
        return self._examples.likelihood.take(rows).loss(scores) if agreed else np.inf


def with_labels_as_targets(dataset: Dataset, predicate: str, workers: int) -> Dataset:
    """A truth table needs no table of targets beside it."""
    if predicate not in dataset.evidence.truth:
        return dataset
    truth, listed = dataset.evidence.truth[predicate], dataset.evidence.relations[predicate]
    if (listed.find(truth) >= 0).all():
        return dataset
    return dataset.with_labels(predicate, truth.take(listed.observed().find(truth) < 0), workers)
