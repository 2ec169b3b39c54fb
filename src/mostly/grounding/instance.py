"""A model together with its data: everything that grounding starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mostly import progress
from mostly.data.table import Binding
from mostly.formats.loaded import Conventions
from mostly.grounding.database import Database, Domains
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence, gather
from mostly.grounding.holders import ALONE, Holders
from mostly.grounding.targets import Divide, resolve_targets
from mostly.language.schema import Schema
from mostly.language.sorts import Sorts, infer_sorts
from mostly.runtime.stopping import stoppable


@dataclass(frozen=True)
class Instance:
    schema: Schema
    sorts: Sorts
    evidence: Evidence
    """With every target listed."""
    conventions: Conventions
    inputs: tuple[str, ...]
    """The files that were read, which no output may overwrite, and the data folders."""

    @cached_property
    def domains(self) -> Domains:
        return Domains(self.schema, self.sorts, self.evidence)

    def database(self, engine: Engine) -> Database:
        return Database(engine, self.schema, self.sorts, self.evidence)


def read_instance(
    schema: Schema,
    bindings: Sequence[Binding],
    conventions: Conventions,
    model_paths: Sequence[str],
    workers: int,
    holders: Holders = ALONE,
    divide: Divide | None = None,
) -> Instance:
    """With other `holders`, the evidence has one range of each predicate's atoms."""
    return read_listed(schema, bindings, conventions, model_paths, workers, holders, divide)[0]


@stoppable("reading the data")
def read_listed(
    schema: Schema,
    bindings: Sequence[Binding],
    conventions: Conventions,
    model_paths: Sequence[str],
    workers: int,
    holders: Holders = ALONE,
    divide: Divide | None = None,
) -> tuple[Instance, Evidence]:
    """Also gives the evidence as listed, before the target lines were applied, for those who will change it."""
    sorts = infer_sorts(schema)
    with progress.task("Reading data"):
        listed = gather(schema, sorts, bindings, workers, conventions.open_predicates, holders)
        evidence = resolve_targets(schema, sorts, listed, workers, holders, divide)
    folders = dict.fromkeys(binding.folder for binding in bindings if binding.folder)
    paths = (*model_paths, *(binding.path for binding in bindings if binding.path), *folders)
    return Instance(schema, sorts, evidence, conventions, paths), listed
