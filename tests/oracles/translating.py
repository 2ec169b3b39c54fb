"""Translations on text, and their results in the form that the nested-loop oracle reads."""

import itertools
import warnings
from dataclasses import replace
from functools import cache

from oracles.semantics import Semantics

from mostly import Model
from mostly.language import syntax as s
from mostly.language.parser import parse
from mostly.language.printer import format_theory
from mostly.language.schema import analyse
from mostly.translation import extent_of


def read(text, data=None):
    model = Model(text)
    with warnings.catch_warnings(action="ignore"):
        return model._bound.given(data).read(1)


def schema_and_extent(text, data=None):
    instance = read(text, data)
    return instance.schema, extent_of(instance)


def printed(translation):
    """Its text, which must read back as the same theory."""
    text = format_theory(translation.theory)
    assert analyse(parse(text)).theory == translation.theory
    return text


@cache
def oracle(text):
    """With the variables of `target` lines written out."""
    theory = parse(text)
    declared = Semantics(format_theory(replace(theory, statements=theory.select(s.TypeDeclaration)))).types
    signatures = {each.name: each.types for each in theory.select(s.PredicateDeclaration)}
    facts = {fact.atom for fact in theory.select(s.Fact)}

    def written_out(atom):
        places = zip(atom.arguments, signatures[atom.predicate], strict=True)
        choices = [[term] if isinstance(term, s.Constant) else map(s.Constant, declared[sort]) for term, sort in places]
        atoms = (s.Atom(atom.predicate, row) for row in itertools.product(*choices))
        return [s.Target((each,)) for each in atoms if each not in facts]

    targets = [each for target in theory.select(s.Target) for atom in target.atoms for each in written_out(atom)]
    rest = [each for each in theory.statements if not isinstance(each, s.Target)]
    return Semantics(format_theory(replace(theory, statements=(*rest, *targets))))


def worlds(semantics, levels=(0.0, 1.0)):
    for values in itertools.product(levels, repeat=len(semantics.targets)):
        yield dict(zip(semantics.targets, values, strict=True))
