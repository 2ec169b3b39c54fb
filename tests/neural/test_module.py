"""A layer is a module like any other, and says what is wrong with bad input."""

import copy
import io
import math
import pickle

import pandas as pd
import pytest
from oracles.layers import torch

import mostly
from mostly.torch import Layer

SOFT = """target Kind(A, K)
0.1: Hint(A, K) = Kind(A, K) ^2
2: Close(A, B) & Kind(A, K) -> Kind(B, K) ^2
Kind(A, +K) = 1 ."""
BOOLEAN = "logic boolean\ntarget Kind(A, K)\n0.1: Hint(A, K) <-> Kind(A, K)\n2: Close(A, B) & Kind(A, K) -> Kind(B, K)"
HINTS = pd.DataFrame({"node": [7, 7, 3, 3], "kind": list("yxyx"), "value": math.nan})
VALUES = [0.9, 0.2, 0.3, 0.6]


def make(text=SOFT, inputs=("Hint",), hints=HINTS, **options):
    return Layer(mostly.Model(text), {"Hint": hints, "Close": lambda a, b: a > b}, inputs, threads=1, **options)


@pytest.fixture(scope="module", params=[SOFT, BOOLEAN], ids=["soft", "boolean"])
def original(request):
    return make(request.param.replace("-> Kind(B, K)", "& Hint(B, K) -> Kind(B, K)"))


@pytest.fixture
def layer(original):
    return copy.deepcopy(original)


def loss_of(layer, hints, labels):
    return (layer.energy if layer.model.logic == "soft" else layer.log_probability)({"Hint": hints}, {"Kind": labels})


def test_atoms_come_in_the_order_of_the_table_and_of_the_result(layer):
    pd.testing.assert_frame_equal(layer.atoms("hint"), HINTS[["node", "kind"]])
    assert layer.atoms("Kind").to_numpy().tolist() == [[3, "x"], [3, "y"], [7, "x"], [7, "y"]]
    wide = mostly.Table(pd.DataFrame({"node": [7, 3], "y": math.nan, "x": 0.5}), wide=True)
    assert make(hints=wide).atoms("Hint").to_numpy().tolist() == HINTS[["node", "kind"]].to_numpy().tolist()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_results_and_gradients_have_the_type_of_the_inputs(layer, dtype):
    hints = torch.tensor(VALUES, dtype=dtype, requires_grad=True)
    kinds, loss = layer({"Hint": hints})["Kind"], loss_of(layer, hints, torch.tensor([1, 0, 1, 0]))
    (kinds[0] + loss).backward()
    assert (kinds.dtype, loss.dtype, hints.grad.dtype, loss.shape) == (dtype, dtype, dtype, ())
    assert kinds.tolist() == pytest.approx(layer({"Hint": hints.double()})["Kind"].tolist(), abs=0.01)
    assert hints.grad.any() and layer.weights.grad.any()


def test_it_passes_gradcheck(layer):
    def both(hints, weights):
        kinds = torch.func.functional_call(layer, {"weights": weights}, ({"Hint": hints},))["Kind"]
        return kinds, loss_of(layer, hints, torch.tensor([0, 1, math.nan, math.nan]))

    hints = torch.tensor([VALUES, [0.85, 0.1, 0.75, 0.35]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(both, (hints, layer.weights.detach().clone().requires_grad_()))


def test_backward_belongs_to_its_own_call(layer):
    hints = torch.tensor(VALUES, requires_grad=True)
    (expected,) = torch.autograd.grad(layer({"Hint": hints})["Kind"][0], hints)
    first = layer({"Hint": hints})["Kind"][0]
    with torch.no_grad():
        layer.weights *= 3
        assert not layer({"Hint": 1 - hints.expand(2, -1)})["Kind"].requires_grad
    torch.testing.assert_close(torch.autograd.grad(first, hints)[0], expected)


def test_batches_of_any_size(layer):
    for size in (1, 0, 3):
        hints = torch.tensor(VALUES).expand(size, -1)
        assert layer({"Hint": hints})["Kind"].shape == (size, 4)
        assert loss_of(layer, hints, torch.tensor([1, 0, 1, 0])).shape == (size,)


def test_saving_copying_and_pickling_keep_the_weights(layer, original):
    inputs = {"Hint": torch.tensor(VALUES)}
    assert layer.float().model == original.model
    layer.weights.data[0] = 0.7
    expected = layer(inputs)["Kind"]
    assert layer.model.weights == {1: 0.7, 2: 2} and original.model.weights == {1: 0.1, 2: 2}
    stream = io.BytesIO()
    torch.save(layer.state_dict(), stream)
    restored = copy.deepcopy(original)
    restored.load_state_dict(torch.load(io.BytesIO(stream.getvalue()), weights_only=True))
    for twin in (restored, copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))):
        torch.testing.assert_close(twin(inputs)["Kind"], expected)
        assert twin.atoms("Kind").equals(layer.atoms("Kind"))
    assert "Hint[4]" in repr(layer)


@pytest.fixture(scope="session")
def elsewhere():
    """PyTorch's lazy device keeps its tensors apart from the CPU's, as a GPU does."""
    pytest.importorskip("torch._lazy.ts_backend").init()
    return "lazy"


def test_tensors_on_another_device_are_copied_there_and_back(layer, elsewhere):
    hints = torch.tensor(VALUES, requires_grad=True)
    expected = layer({"Hint": hints})["Kind"]
    moved = torch.tensor(VALUES).to(elsewhere).requires_grad_()
    found = layer.float().to(elsewhere)({"Hint": moved})["Kind"]
    assert found.device.type == elsewhere
    torch.testing.assert_close(found.cpu(), expected)
    (gradient,) = torch.autograd.grad(found.cpu()[0], moved)
    assert gradient.device.type == elsewhere and gradient.cpu().any()


def test_a_negative_weight_counts_as_zero_in_soft_logic():
    layer = make()
    layer.weights.data[1] = -0.5
    with pytest.warns(mostly.MostlyWarning, match="become negative"):
        assert layer({"Hint": torch.tensor(VALUES)})["Kind"].tolist() == pytest.approx([0.65, 0.35, 0.15, 0.85])
        assert layer.model.weights[2] == 0
    layer.weights.data[1] = math.nan
    with pytest.raises(mostly.MostlyError, match="weight has become nan"):
        layer({"Hint": torch.tensor(VALUES)})


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (torch.rand(4), "are a Tensor, not a dict"),
        ({}, "the input for Hint is missing"),
        ({"Hints": torch.rand(4)}, "no input for Hints; did you mean Hint"),
        ({"Hint": torch.rand(5)}, r"the shape \(5,\), not \(4,\) or \(batch, 4\)"),
        ({"Hint": torch.rand(2, 2)}, r"use .flatten\(-2\)"),
        ({"Hint": torch.rand(1, 1, 4)}, "has the shape"),
        ({"Hint": HINTS}, "is a DataFrame, not a tensor"),
        ({"Hint": torch.tensor([0, math.nan, 0, 0])}, r'Hint\("7", "x"\) is NaN'),
        ({"Hint": torch.tensor([VALUES, [0, 0, 1.5, 0]])}, r'Hint\("3", "y"\) in batch member 1 is 1.5'),
        ({"Hint": torch.tensor([0, -math.inf, 0, 0])}, "is -inf"),
    ],
)
def test_bad_inputs_are_named(layer, inputs, message):
    with pytest.raises(mostly.MostlyError, match=message):
        layer(inputs)


def test_bad_labels_are_named(layer):
    hints = torch.tensor([VALUES] * 2)
    with pytest.raises(mostly.MostlyError, match="batch sizes differ: 2 for Hint, 3 for Kind"):
        loss_of(layer, hints, torch.zeros(3, 4))
    with pytest.raises(mostly.MostlyError, match=r'label for Kind\("3", "y"\) is 2'):
        loss_of(layer, hints, torch.tensor([0, 2, 0, 0]))
    if layer.model.logic == "soft":
        with pytest.raises(mostly.MostlyError, match=r'inputs and labels of batch member 1; see Kind\("7", \+K\) = 1'):
            loss_of(layer, hints, torch.tensor([[1, 0, 1, 0], [1, 0, 1, 1]]))
    with pytest.raises(mostly.MostlyError, match="Use (energy|log_probability)"):
        (layer.log_probability if layer.model.logic == "soft" else layer.energy)({"Hint": hints}, {})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": ["Hnt"]}, "no predicate Hnt; did you mean Hint"),
        ({"inputs": ["Close"]}, "given by a function"),
        ({"hints": [(1, "x"), (1, "x")]}, "twice"),
        ({"smoothing": -1}, "smoothing is -1"),
        ({"text": f"logic fuzzy\n{SOFT}"}, "fuzzy logic"),
        ({"text": f'{SOFT}\nfact Hint(1, "x")'}, "both facts and a table"),
        ({"text": f"{SOFT}\n1: Kind(A, K) = @Mean[Hint]"}, "@Mean cannot read Hint"),
        ({"text": f"{SOFT}\n1: Kind(A, +K) = 0 {{K: Hint(A, K)}}"}, "a filter cannot test Hint"),
        ({"text": f"{SOFT}\n1: Most(X, Kind(X, K), Hint(X, K)) -> Kind(A_, K)"}, "Most has targets in its condition"),
        ({"text": f"{BOOLEAN}\n1 * Hint(A, K): Kind(A, K)"}, "both a probability and a weight"),
        ({"text": f"{BOOLEAN}\n1: @False[Hint(A, K)] -> Kind(A, K)"}, "cannot read the number in the input Hint"),
        ({"text": BOOLEAN, "hints": [(node, "x") for node in range(40)]}, "too closely linked"),
    ],
)
def test_what_cannot_be_differentiated_is_refused_by_name(arguments, message):
    with pytest.raises(mostly.MostlyError, match=message):
        make(**arguments)


def test_an_input_may_be_listed_by_a_target_line_and_a_warning_names_the_callers_line():
    text = "type Face = 1..2\npredicate Up(Face)\ntarget Up(F), Any\n"
    layer = Layer(mostly.Model(f"logic boolean\n{text}Any <-> exists F: Up(F) ."), inputs=["Up"])
    assert layer({"Up": [0.5, 0.2]})["Any"].item() == pytest.approx(0.6)
    with pytest.warns(mostly.MostlyWarning) as caught:
        layer.log_probability({"Up": [0, 0]}, {"Any": 1})
    assert caught[0].filename == __file__
    with pytest.warns(mostly.MostlyWarning, match="no rule touches the target Any"):
        Layer(mostly.Model(f"{text}target Down(F)\n1: Up(F) -> !Down(F)"), inputs=["Up"])
