"""What the writers of other systems' files share: their result, and a model's atoms as text."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from mostly.data.cells import empty_rows
from mostly.data.table import Binding
from mostly.data.writing import write_files
from mostly.errors import MostlyError, Span, collected_warnings
from mostly.formats.atom_text import Texts, atom_texts
from mostly.formats.loaded import Conventions
from mostly.grounding.evidence import Evidence, unknown_predicates
from mostly.grounding.instance import Instance, read_instance
from mostly.grounding.relation import Relation
from mostly.language.nodes import rewrite
from mostly.language.printer import format_constant
from mostly.language.schema import Schema, analyse
from mostly.language.syntax import Atom, Node, PredicateDeclaration, Target, Theory, TypeDeclaration


@dataclass(frozen=True)
class Export:
    text: str
    companions: Mapping[str, str] = field(default_factory=dict)
    """Further files, by the ending that takes the place of the model's."""
    notes: tuple[str, ...] = ()
    """What does not carry over, for the user to hear."""

    def write(self, path: Path, *, inputs: Collection[str]) -> list[Path]:
        """Write the model and its companions beside it, all or none, and return their paths."""
        files = {path.with_name(path.stem + ending): text for ending, text in self.companions.items()}
        if path in files:
            raise MostlyError(f"{path} is needed for the model's data", remedy="Give the model's file another ending.")
        files = {path: self.text} | files
        writers = {each: partial(Path.write_bytes, data=text.encode()) for each, text in files.items()}
        write_files(path.parent, writers, inputs=inputs)
        return list(files)


def cannot_express(system: str, what: str, span: Span | None, remedy: str) -> MostlyError:
    return MostlyError(f"{system} cannot express {what}", span, remedy)


not_in_java = partial(cannot_express, "Java PSL")


def instance_of(model: Theory | Schema | Instance) -> Instance:
    """A model that comes without data has only its own facts and targets."""
    if isinstance(model, Instance):
        return model
    schema = analyse(model) if isinstance(model, Theory) else model
    empty = [Binding(each.name, "observed", empty_rows) for each in unknown_predicates(schema, [])]
    with collected_warnings():  # They would all say that data is missing.
        return read_instance(schema, empty, Conventions(), (), 1)


def unresolved_targets(instance: Instance) -> tuple[str, ...]:
    """Notes on target lines that found nothing, most likely because the data was not given."""
    return tuple(
        f"the target line for {atom.predicate} finds no atoms without data, and does not carry over"
        for target in instance.schema.theory.select(Target)
        for atom in target.atoms
        if not instance.evidence.relations[atom.predicate].target.any()
    )


def relation_texts(
    evidence: Evidence,
    name: str,
    relation: Relation,
    spell: Callable[[str], str] = format_constant,
    separator: str = ", ",
) -> Texts:
    columns = [evidence.constants.decode(codes) for codes in relation.arguments]
    return atom_texts(name, columns, len(relation), spell, separator)


def renamed_theory(theory: Theory, predicates: Mapping[str, str], types: Mapping[str, str]) -> Theory:
    def rename(node: Node) -> Node:
        match node:
            case Atom(name):
                return replace(node, predicate=predicates.get(name, name))
            case PredicateDeclaration(name, used):
                return replace(node, name=predicates.get(name, name), types=tuple(types.get(t, t) for t in used))
            case TypeDeclaration(name):
                return replace(node, name=types.get(name, name))
        return node

    return replace(theory, statements=tuple(rewrite(each, rename) for each in theory.statements))
