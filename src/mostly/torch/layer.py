"""The layer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import torch

from mostly.api.frames import ResultTable
from mostly.api.model import Model
from mostly.api.operation import operation
from mostly.errors import MostlyError, did_you_mean, warn
from mostly.grounding.relation import Relation
from mostly.grounding.user_columns import UserColumns
from mostly.language.rule_checks import MAGNITUDE_LIMIT
from mostly.neural.boolean import BooleanInference
from mostly.neural.grounding import ground_with_inputs
from mostly.neural.soft import SoftInference
from mostly.program.arrays import Floats
from mostly.settings import SEED, TOLERANCE, Settings
from mostly.torch.autograd import Inference, differentiable
from mostly.torch.tensors import TensorSpec, ValueRange, batch_size, checked, like, on_host

Tensors = Mapping[str, torch.Tensor]


class Layer(torch.nn.Module):
    """Inference in a model, as a differentiable function of some predicates' values and of the rules' weights.

    The model is grounded once. Each call then infers the targets from the inputs that it is given: their most probable
    values in soft logic, and their probabilities in Boolean logic.

    Args:
        model: A model in soft or Boolean logic.
        data: Its tables, in any form that `Model.infer` takes. An input's table only lists its atoms, in the order in
            which its tensor holds them.
        inputs: The predicates whose values come from a network.
        smoothing: In soft logic, the distance over which the backward pass rounds off linear rules. With 0 the gradient
            is exact; but the most probable world of linear rules alone does not move as their weights change a little.
        tolerance: In soft logic, the relative gap to which each solve is proven optimal.
        samples: In Boolean logic, allows a model that is too closely linked for exact inference. Its probabilities and
            their gradient are then estimated from this many sweeps of each chain.
        threads: How many threads to use; by default, all cores.
        seed: Of the sampler, and of the search for quantifiers that are not convex.
    """

    @operation()
    def __init__(
        self,
        model: Model,
        data: Any = None,
        inputs: str | Sequence[str] = (),
        *,
        smoothing: float = 0.0,
        tolerance: float = TOLERANCE,
        samples: int | None = None,
        threads: int | None = None,
        seed: int = SEED,
    ) -> None:
        super().__init__()
        settings = Settings(tolerance=tolerance, samples=samples, threads=threads, seed=seed)
        _check_arguments(model, smoothing, samples)
        bound = model._bound.given(data).resolved()  # noqa: SLF001
        loaded = replace(bound.loaded, bindings=tuple(bound.bindings))
        ground = ground_with_inputs(
            loaded, bound.schema, [inputs] if isinstance(inputs, str) else inputs or (), settings.workers
        )
        # Functions are not needed again, and may not be fit for pickling.
        instance = ground.grounding.instance
        instance = replace(instance, evidence=replace(instance.evidence, functions={}))
        self._ground = ground = replace(ground, grounding=replace(ground.grounding, instance=instance))
        self._model = model
        self._outputs = ground.outputs()
        self._inference: SoftInference | BooleanInference
        if model.logic == "soft":
            self._inference = SoftInference(ground, settings, smoothing)
        else:
            self._inference = BooleanInference(ground, settings)
            random = {name: ground.input_atoms(name) for name in ground.listed if name not in self._outputs}
            self._outputs |= {name: atoms for name, atoms in random.items() if atoms is not None}
        self._inputs = {name: TensorSpec(len(atoms), self._range_of(name)) for name, atoms in ground.listed.items()}
        written = [ground.grounding.rules[number].weight for number in ground.weighted]
        self.weights = torch.nn.Parameter(torch.tensor(written, dtype=torch.float64))
        """The weight of each weighted rule, in order. It is trained unless you call `requires_grad_(False)`."""

    @property
    def model(self) -> Model:
        """The model with the current weights, to save or to infer with."""
        weights = self._usable_weights().detach().cpu()
        # A float32 is written with its own shortest digits, so that 0.1 stays 0.1.
        digits = weights.numpy() if weights.dtype == torch.float64 else weights.float().numpy()
        numbers = [float(str(weight)) for weight in digits]
        return self._model if numbers == list(self._model.weights.values()) else self._model.with_weights(numbers)

    def atoms(self, predicate: str) -> Any:
        """The atoms that a predicate's tensor holds.

        Args:
            predicate: An input, or a predicate with targets.

        Returns:
            A frame with one row for each atom in order, and the columns of `Result.frame` but for `value`.
        """
        instance = self._ground.grounding.instance
        found = instance.schema.find(str(predicate))
        known = list(dict.fromkeys([*self._inputs, *self._outputs]))
        if found is None or found.name not in known:
            message = (
                f"{predicate} is neither an input nor an output of this layer{did_you_mean(str(predicate), known)}"
            )
            raise MostlyError(message, remedy=f"Choose from {', '.join(known)}.")
        users = UserColumns(instance)
        origins = users.of_arguments(found.name)
        constants = map(instance.evidence.constants.decode, self._atoms(found.name).arguments)
        columns = {origin.name: (column, origin) for column, origin in zip(constants, origins, strict=True)}
        if not columns:  # only pandas can hold a row without cells
            return ResultTable({}, "pandas").frame().reindex(range(1))
        return ResultTable(dict(columns), users.library(origins)).frame()

    def forward(self, inputs: Tensors | None = None) -> dict[str, torch.Tensor]:
        """Infer the targets.

        Args:
            inputs: For each input, a tensor of the shape `(atoms,)` or `(batch, atoms)`. In Boolean logic it holds the
                probability that each atom has, on its own, before the rules apply.

        Returns:
            For each predicate with targets, their values in the order of `atoms`. In Boolean logic these are their
            probabilities, and the inputs' probabilities after the rules are there too.
        """
        tensors = self._checked_inputs(inputs)
        values = self._run(self._inference.values, tensors, batch_size(tensors), (self._ground.program.atoms,))
        return {
            name: self._like(values[..., torch.from_numpy(atoms)], tensors) for name, atoms in self._outputs.items()
        }

    def energy(self, inputs: Tensors | None, labels: Tensors) -> torch.Tensor:
        """In soft logic, the structured perceptron's loss: the least cost given the labels, less the least cost.

        Args:
            inputs: As for a call of the layer.
            labels: For some predicates with targets, a tensor like their output. NaN leaves an atom without a label.

        Returns:
            A number of at least 0, or one for each member of the batch.
        """
        if not isinstance(self._inference, SoftInference):
            raise MostlyError("energy is for soft logic, and this model is boolean", remedy="Use log_probability.")
        return self._with_labels(self._inference.energy, inputs, labels, "label")

    def log_probability(self, inputs: Tensors | None, labels: Tensors) -> torch.Tensor:
        """In Boolean logic, the log of the probability that all the labels hold.

        Args:
            inputs: As for a call of the layer.
            labels: For some predicates, a tensor of 0 and 1 like their output. NaN leaves an atom without a label.

        Returns:
            A number of at most 0, or one for each member of the batch.
        """
        if not isinstance(self._inference, BooleanInference):
            raise MostlyError("log_probability is for boolean logic, and this model is soft", remedy="Use energy.")
        return self._with_labels(self._inference.log_probability, inputs, labels, "crisp label")

    def extra_repr(self) -> str:
        """The logic, the size, the inputs and the outputs, which PyTorch shows when the layer is printed."""
        inputs = ", ".join(f"{name}[{slot.size}]" for name, slot in self._inputs.items())
        outputs = ", ".join(f"{name}[{len(atoms)}]" for name, atoms in self._outputs.items())
        return f"logic {self._model.logic}, {len(self._ground.program.rows):,} ground rules: ({inputs}) -> ({outputs})"

    def _range_of(self, name: str) -> ValueRange:
        if name not in self._ground.grounding.instance.schema.real_predicates:
            return "truth"
        weighs = any(rule.weight_atom and rule.weight_atom.predicate == name for rule in self._ground.grounding.rules)
        return "weight" if weighs and self._model.logic == "soft" else "real"

    def _atoms(self, name: str) -> Relation:
        if name not in self._outputs:
            return self._ground.listed[name]
        grounding = self._ground.grounding
        relation = grounding.evidence.relations[name]
        return relation.take(np.flatnonzero(relation.target)[self._outputs[name] - grounding.first_atom[name]])

    def _checked_inputs(self, inputs: Tensors | None) -> dict[str, torch.Tensor]:
        name_of = self._ground.grounding.evidence.name
        given = {} if inputs is None else inputs
        tensors = checked(given, self._inputs, "input", lambda name, row: name_of(name, self._ground.listed[name], row))
        if missing := [name for name in self._inputs if name not in tensors]:
            raise MostlyError(f"the input for {missing[0]} is missing", remedy=f'Add {{"{missing[0]}": tensor}}.')
        return {name: tensors[name] for name in self._inputs}

    def _with_labels(self, loss: Any, inputs: Tensors | None, labels: Tensors, kind: ValueRange) -> torch.Tensor:
        tensors = self._checked_inputs(inputs)
        name_of = self._ground.grounding.evidence.name
        slots = {name: TensorSpec(len(atoms), kind) for name, atoms in self._outputs.items()}
        known = checked(labels, slots, "label", lambda name, row: name_of(name, self._atoms(name), row))
        batch = batch_size(tensors, known)
        by_atom: Floats = np.full((1 if batch is None else batch, self._ground.program.atoms), np.nan)
        for name, tensor in known.items():
            by_atom[:, self._outputs[name]] = on_host(tensor.detach()).numpy().clip(0.0, 1.0)
        return self._like(self._run(partial(loss, labels=by_atom), tensors, batch, ()), tensors)

    def _run(self, inference: Inference, tensors: Tensors, batch: int | None, shape: tuple[int, ...]) -> torch.Tensor:
        """`shape` is that of the result for one member."""
        members = 1 if batch is None else batch
        parts = [torch.zeros(members, 0, dtype=torch.float64, device="cpu")]
        for name, tensor in tensors.items():
            part = on_host(tensor).expand(members, -1)
            if self._inputs[name].range == "truth":  # what rounding has put outside keeps its gradient
                part = part + (part.clamp(0.0, 1.0) - part).detach()
            parts.append(part)
        joined = torch.cat(parts, dim=1)
        if not members:
            return joined.sum() + joined.new_zeros(0, *shape)
        result = differentiable(inference, on_host(self._usable_weights()), joined)
        return result[0] if batch is None else result

    def _like(self, result: torch.Tensor, tensors: Tensors) -> torch.Tensor:
        return like(result, list(tensors.values()) or [self.weights])

    def _usable_weights(self) -> torch.Tensor:
        rules = [self._ground.grounding.rules[number] for number in self._ground.weighted]
        if self.weights.shape != (len(rules),):
            message = f"the weights have the shape {tuple(self.weights.shape)}, not ({len(rules)},)"
            raise MostlyError(message, remedy="Keep one weight for each weighted rule.")
        soft = self._model.logic == "soft"
        for rule, weight in zip(rules, self.weights.tolist(), strict=True):
            if not abs(weight) <= MAGNITUDE_LIMIT:
                raise MostlyError(f"this rule's weight has become {weight}", rule.span, "Lower the learning rate.")
            if soft and weight < 0:
                remedy = "To let it grow again, call layer.weights.data.clamp_(min=0) after each step of the optimiser."
                warn("this rule's weight has become negative, which in soft logic counts as 0", rule.span, remedy)
        return torch.where(self.weights < 0, 0.0, self.weights) if soft else self.weights


def _check_arguments(model: Model, smoothing: float, samples: int | None) -> None:
    if not isinstance(model, Model):
        message = f"a layer is made from a Model, not {type(model).__name__}"
        raise MostlyError(message, remedy="Use mostly.Model(text), or mostly.load(path) for a file.")
    if model.logic == "fuzzy":
        message = "a layer cannot be made from a model in fuzzy logic, whose optimum is not convex"
        raise MostlyError(message, remedy="Write the rules in `logic soft` or `logic boolean`.")
    if not isinstance(smoothing, Real) or not 0 <= float(smoothing) < math.inf:
        raise MostlyError(f"the smoothing is {smoothing!r}", remedy="Use a number of at least 0, such as 0.25.")
    if smoothing and model.logic == "boolean":
        warn("the option smoothing changes nothing in boolean logic", remedy="Leave it out.")
    if samples and model.logic == "soft":
        warn("the option samples changes nothing in soft logic", remedy="Leave it out.")
