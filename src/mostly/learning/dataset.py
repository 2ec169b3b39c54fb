"""A model's data in a form from which observed values can be hidden without a trace."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mostly.data.table import Binding
from mostly.errors import MostlyError, did_you_mean
from mostly.formats.loaded import Loaded
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence, with_schema
from mostly.grounding.grounder import Grounding, ground, rules_of
from mostly.grounding.instance import Instance, read_listed
from mostly.grounding.relation import Relation
from mostly.grounding.review import drop_broken_constraints
from mostly.grounding.targets import resolve_targets
from mostly.grounding.views import with_views
from mostly.language.nodes import all_nodes
from mostly.language.schema import Schema, analyse
from mostly.language.sorts import infer_sorts
from mostly.language.syntax import Atom, Filter, Mean, Rule, SoftQuantified, Target, Theory, atoms_in
from mostly.language.views import base_of
from mostly.learning.labels import truth_labels


@dataclass(frozen=True)
class Dataset:
    instance: Instance
    listed: Evidence
    """The evidence before the target lines were applied, since those may depend on values that get hidden."""
    inferred_elsewhere: frozenset[str] = field(default=frozenset(), kw_only=True)
    """Predicates whose properties are in force even without targets, so that several databases have the same rules."""

    @property
    def evidence(self) -> Evidence:
        return self.instance.evidence

    def predicate(self, name: str) -> str:
        """The model's spelling of a name that the user gave."""
        schema = self.instance.schema
        found = schema.find(str(name))
        if found and found.real:
            raise MostlyError(
                f"{found.name} is real, and only truth values can be predicted", found.span, "Choose another."
            )
        if found and found.name in schema.base_predicates:
            return found.name
        message = f"the model has no predicate {name}{did_you_mean(str(name), schema.base_predicates)}"
        raise MostlyError(message, remedy=f"Its predicates are {', '.join(schema.base_predicates)}.")

    def only_candidate(self, purpose: str) -> str:
        """The one predicate that has a truth table, or else targets."""
        candidates = list(self.evidence.truth) or sorted(self.evidence.open)
        if len(candidates) != 1:
            choices = ", ".join(candidates or self.instance.schema.base_predicates)
            remedy = f"Name one of {choices} with --predicate."
            raise MostlyError(f"it is not clear which predicate to {purpose}", remedy=remedy)
        return candidates[0]

    def with_theory(self, theory: Theory, workers: int) -> "Dataset":
        """The same data and targets under other rules."""
        schema = analyse(theory)
        with Engine(workers) as engine:
            evidence, listed = (with_schema(schema, each, engine) for each in (self.evidence, self.listed))
        instance = replace(
            self.instance, schema=schema, sorts=infer_sorts(schema), evidence=with_views(schema, evidence)
        )
        return replace(self, instance=instance, listed=listed)

    def with_labels(self, predicate: str, labels: Relation, workers: int) -> "Dataset":
        """These atoms as targets, with their values as the only truth table."""
        hidden = self.hide({predicate: labels}, workers)
        evidence, listed = (replace(each, truth={predicate: labels}) for each in (hidden.evidence, hidden.listed))
        return replace(hidden, instance=replace(hidden.instance, evidence=evidence), listed=listed)

    def hide(self, atoms: Mapping[str, Relation], workers: int) -> "Dataset":
        """These atoms as targets, with no truth tables. A closed predicate stays closed: its unlisted atoms are 0."""
        instance = self.instance
        listed = _with_targets(self.listed, atoms)
        _refuse_filters(instance.schema, atoms)
        if targets_depend_on(instance.schema, atoms):
            evidence = resolve_targets(instance.schema, instance.sorts, listed, workers)
        else:
            evidence = with_views(instance.schema, _with_targets(instance.evidence, atoms))
        return replace(self, instance=replace(instance, evidence=evidence), listed=listed)

    def revealed(self) -> "Dataset":
        """The labels as observed values."""
        labels = {name: truth_labels(self.instance, name) for name in self.evidence.truth}
        evidence, listed = (
            replace(
                each, relations=each.relations | {n: labels[n].with_rows(each.relations[n]) for n in labels}, truth={}
            )
            for each in (self.evidence, self.listed)
        )
        evidence = with_views(self.instance.schema, evidence)
        return replace(self, instance=replace(self.instance, evidence=evidence), listed=listed)

    @property
    def inferred(self) -> frozenset[str]:
        with_targets = (name for name, relation in self.evidence.relations.items() if relation.target.any())
        return self.inferred_elsewhere.union(self.evidence.open, with_targets)

    @property
    def rules(self) -> tuple[Rule, ...]:
        return rules_of(self.instance.schema, replace(self.evidence, open=self.inferred))

    def ground(self, workers: int, *, tunable: bool = False) -> Grounding:
        return drop_broken_constraints(ground(self.instance, workers, rules=self.rules, tunable=tunable))

    def total(self, number: int) -> int:
        """The sum over the processes that each ground a share. This one grounds all."""
        return number


def read_dataset(
    schema: Schema, bindings: Sequence[Binding], loaded: Loaded, workers: int, predicted: Sequence[str] = ()
) -> Dataset:
    """A column of an entity table that is to be `predicted` is read as if a target line named its predicate."""
    conventions = loaded.conventions
    dataset = Dataset(*read_listed(schema, bindings, conventions, loaded.paths, workers))
    columns = {each.predicate for each in dataset.evidence.tables if each.reading and each.reading.is_entity_table}
    if closed := columns.intersection(map(dataset.predicate, predicted)) - dataset.evidence.open:
        conventions = replace(conventions, open_predicates=conventions.open_predicates | closed)
        return Dataset(*read_listed(schema, bindings, conventions, loaded.paths, workers))
    return dataset


def _with_targets(evidence: Evidence, atoms: Mapping[str, Relation]) -> Evidence:
    relations = dict(evidence.relations)
    for name, rows in atoms.items():
        listed = relations[name]
        hidden = Relation(rows.arguments, np.full(len(rows), np.nan), np.ones(len(rows), bool))
        relations[name] = listed.targets().with_rows(hidden).with_rows(listed)
    return replace(evidence, relations=relations, truth={})


def _refuse_filters(schema: Schema, predicates: Collection[str]) -> None:
    filters = (node for rule in schema.theory.rules for node in all_nodes(rule) if isinstance(node, Filter))
    for atom in (atom for each in filters for atom in atoms_in(each.condition) if atom.predicate in predicates):
        message = f"{atom.predicate} cannot be hidden, because this filter needs all of its values"
        raise MostlyError(message, atom.span, "Filter on a predicate that is not being predicted.")


def targets_depend_on(schema: Schema, predicates: Collection[str]) -> bool:
    """A soft quantifier counts whatever it reads, since its declaration may take a mean."""
    conditions = [target.condition for target in schema.theory.select(Target) if target.condition]
    return any(
        isinstance(node, SoftQuantified) or (isinstance(node, Atom | Mean) and base_of(node.predicate) in predicates)
        for condition in conditions
        for node in all_nodes(condition)
    )
