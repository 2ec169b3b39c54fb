"""A deep predicate's model, with its entities' features, as a source of the inputs of one phase."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mostly.compat.deep.code import load_model, users_code
from mostly.data.decoding import read_text
from mostly.data.frames import row_span
from mostly.data.java import read_java_rows
from mostly.data.table import Rows
from mostly.errors import MostlyError, Span
from mostly.formats.javapsl.deep import CLASS_SIZE, DATA_MAP, MODEL_PATH
from mostly.formats.javapsl.predicates import PredicateConfig, read_path
from mostly.grounding.evidence import Evidence
from mostly.grounding.relation import Relation
from mostly.neural.tables import coded_rows
from mostly.program.arrays import Floats, Offsets

_ROUNDING = 1e-5  # a prediction may lie this far outside [0, 1]


@dataclass(frozen=True)
class Entities:
    """Those that have targets in one phase, in the order of the data map."""

    features: Floats
    places: Offsets
    """(entities, classes) Where the predicate's input has each atom."""


class DeepNetwork:
    """One object of the user's class, for one application."""

    def __init__(self, predicate: PredicateConfig, application: str, integer_ids: bool) -> None:
        assert predicate.deep
        folder = predicate.deep.folder
        options = predicate.deep.options_for(application)
        self._name = predicate.name
        self._path = options[MODEL_PATH]
        self._classes = int(str(options[CLASS_SIZE].data))
        self._map = read_path(options[DATA_MAP], folder)
        self._atoms, self._features = self._read_map(predicate, integer_ids)
        self._options: dict[str, Any] = {name: _as_text(value.data) for name, value in options.items()}
        self._options["relative-dir"] = str(folder)
        self._model = load_model(self._path, folder)
        self._call("internal_init_model", application)

    def entities(self, targets: Relation, evidence: Evidence) -> Entities:
        places = targets.find(coded_rows(evidence, self._atoms)).reshape(-1, self._classes)
        if len(unknown := np.setdiff1d(np.arange(len(targets)), places)):
            message = f"the network gives no value for the target {evidence.name(self._name, targets, unknown[0])}"
            remedy = f"List its entity in {self._map}. The classes are the numbers from 0 to {self._classes - 1}."
            raise MostlyError(message, self._path.span, remedy)
        used = (places >= 0).any(axis=1)
        if len(partial := np.flatnonzero(used & (places < 0).any(axis=1))):
            message = f"this entity has targets of {self._name} for only some of the {self._classes} classes"
            raise MostlyError(message, self._atoms.locate(partial[0] * self._classes), "List a target for each class.")
        return Entities(self._features[used], places[used])

    def predict(self, entities: Entities, *, learn: bool) -> Floats:
        """The predicate's input."""
        answer = self._call("internal_predict", entities.features, learn=learn)
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise self._path.error("internal_predict did not return a pair", "Return the predictions and a dict.")
        with users_code(self._path, "reading the predictions"):
            found = np.asarray(answer[0].detach().cpu() if hasattr(answer[0], "detach") else answer[0])
            found = found.astype(np.float64)
        shape = entities.places.shape
        if found.size != entities.places.size or len(np.atleast_1d(found)) != shape[0]:
            message = f"the predictions for {self._name} have the shape {found.shape}, not {shape}"
            raise self._path.error(message, "Give a row for each row of the data, and a column for each class.")
        if len(outside := found[~(np.abs(found - 0.5) <= 0.5 + _ROUNDING)]):
            message = f"the network predicts {outside[0]:.7g} for {self._name}"
            raise self._path.error(message, "End it with a softmax or a sigmoid; for nan, lower its learning rate.")
        values = np.zeros(entities.places.max(initial=-1) + 1)
        values[entities.places] = found.reshape(shape).clip(0.0, 1.0)
        return values

    def fit(self, entities: Entities, gradient: Floats) -> None:
        self._call("internal_fit", entities.features, gradient[entities.places].astype(np.float32))

    def evaluate(self, entities: Entities) -> Any:
        """None if the model has no figures of its own."""
        try:
            return self._call("internal_eval", entities.features)
        except MostlyError as error:
            if isinstance(error.__cause__, NotImplementedError):
                return None
            raise

    def save(self) -> None:
        self._call("internal_save")

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        with users_code(self._path, f"{method} of {self._name}"):
            return getattr(self._model, method)(*arguments, options=self._options | options)

    def _read_map(self, predicate: PredicateConfig, integer_ids: bool) -> tuple[Rows, Floats]:
        """Each line holds an entity's arguments and then its features, between tabs. Gives an atom for each class."""
        width = predicate.arity - 1
        numbered = enumerate(read_text(self._map).split("\n"), 1)
        lines = [(number, line.strip().split("\t")) for number, line in numbered if line.strip()]
        if not lines:
            raise MostlyError(f"{self._map} has no rows", remedy="Give each entity a line: its arguments and features.")

        def locate(row: int, cell: int | None = None) -> Span:
            return row_span(str(self._map), lines[row][0], lines[row][1], cell, "\t")

        cells = max(len(lines[0][1]), width)
        features = np.empty((len(lines), cells - width))
        for row, (_, line) in enumerate(lines):
            if len(line) != cells:
                message = f"this row has {len(line)} cells, not {cells}"
                raise MostlyError(message, locate(row), "Give every entity the same features, between tabs.")
            try:
                features[row] = line[width:]
            except ValueError as error:
                raise MostlyError(f"a feature is not a number: {error}", locate(row), "Remove any header.") from None
        atoms = [[*line[:width], str(label)] for _, line in lines for label in range(self._classes)]
        integers = predicate.integers(integer_ids)
        rows = read_java_rows(atoms, self._name, predicate.arity, integers, lambda row: locate(row // self._classes))
        return rows, features


def _as_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
