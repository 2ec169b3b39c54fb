"""How rules may read an input, and the rules to ground in their place so that nothing depends on its values."""

from collections.abc import Collection
from dataclasses import replace

from mostly.errors import MostlyError, did_you_mean
from mostly.language import syntax as s
from mostly.language.nodes import all_nodes
from mostly.language.schema import Schema
from mostly.language.views import View, base_of, view_of


def input_names(schema: Schema, names: Collection[str]) -> list[str]:
    """As the model spells them."""
    found = []
    for name in names:
        predicate = schema.find(name) if isinstance(name, str) else None
        if predicate is None or predicate.name not in schema.base_predicates:
            message = f"the model has no predicate {name}{did_you_mean(str(name), schema.base_predicates)}"
            raise MostlyError(message, remedy=f"Choose the inputs from {', '.join(schema.base_predicates)}.")
        found.append(predicate.name)
    return list(dict.fromkeys(found))


def varies(predicate: str, inputs: Collection[str]) -> bool:
    """Whether it is an input, or a view of an input's values."""
    view = view_of(predicate)
    return base_of(predicate) in inputs and not (view and view.kind in ("@Known", "@Listed"))


def read_in_formulas(schema: Schema, inputs: Collection[str]) -> list[str]:
    """The inputs, and their views, that occur elsewhere than in a weight."""
    atoms = (atom for rule in schema.theory.rules for atom in s.atoms_in(rule.formula))
    read = [atom.predicate for atom in atoms if varies(atom.predicate, inputs)]
    with_rules = (name for name in inputs if set(schema.predicates[name].properties) - {"symmetric"})
    return list(dict.fromkeys([*read, *with_rules]))


def check_usage(schema: Schema, inputs: Collection[str]) -> None:
    """Refuse each place where grounding would need an input's values."""

    def first_input(node: s.Node) -> s.Atom | None:
        return next((a for a in all_nodes(node) if isinstance(a, s.Atom) and varies(a.predicate, inputs)), None)

    for node in (node for statement in schema.theory.statements for node in all_nodes(statement)):
        if isinstance(node, s.Mean) and node.predicate in inputs:
            message = f"@Mean cannot read {node.predicate}, because that is an input"
            raise MostlyError(message, node.span, "Compute the mean in the network, and pass it as another input.")
        if isinstance(node, s.Arithmetic):
            for atom in filter(None, (first_input(each.condition) for each in node.filters)):
                message = f"a filter cannot test {base_of(atom.predicate)}, because that is an input"
                raise MostlyError(message, atom.span, "Filter on fixed data, or on @Listed[...] of the input.")
        observed = isinstance(node, s.SoftQuantified) and schema.quantifiers[node.quantifier].observed
        if observed and (read := first_input(node)):
            message = f"an `observed` quantifier cannot read {base_of(read.predicate)}, because that is an input"
            raise MostlyError(message, read.span, "Use a quantifier without `observed`, and @True[...] for targets.")
    if schema.theory.logic == "boolean":
        _check_boolean_usage(schema, inputs)


def _check_boolean_usage(schema: Schema, inputs: Collection[str]) -> None:
    """There an input is either the probability of its atom or a number in weights."""
    random = read_in_formulas(schema, inputs)
    for rule in schema.theory.rules:
        for atom in (atom for atom in s.atoms_in(rule.formula) if atom.predicate in random):
            if view_of(atom.predicate) or atom.predicate in schema.real_predicates:
                message = f"in boolean logic a formula cannot read the number in the input {base_of(atom.predicate)}"
                raise MostlyError(message, atom.span, "Read it in a rule's weight, or make the input a probability.")
        atom_of_weight = rule.weight_atom
        if atom_of_weight and varies(atom_of_weight.predicate, random):
            message = f"the input {base_of(atom_of_weight.predicate)} is both a probability and a weight"
            raise MostlyError(message, atom_of_weight.span, "Use two predicates, and pass the same tensor for both.")


def rule_to_ground(rule: s.Rule, schema: Schema, inputs: Collection[str]) -> s.Rule:
    """A rule with the same groundings and levels, none of which is dropped because of what an input may be.

    A weight reads only which atoms are listed. An inequality over real inputs becomes an equation, since the grounder
    drops an inequality that holds for all values from 0 to 1.
    """
    if (atom := rule.weight_atom) and varies(atom.predicate, inputs):
        rule = replace(rule, weight_atom=replace(atom, predicate=View("@Listed", base_of(atom.predicate)).name))
    formula = rule.formula
    unbounded = schema.real_predicates.intersection(inputs)
    if isinstance(formula, s.Arithmetic) and any(atom.predicate in unbounded for atom in s.atoms_in(formula)):
        left, right = (formula.right, formula.left) if formula.relation == ">=" else (formula.left, formula.right)
        rule = replace(rule, formula=replace(formula, left=left, right=right, relation="="))
    return rule
