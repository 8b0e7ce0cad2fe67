"""A traced graph gives what its module gives, in NumPy and compiled."""

import numpy as np
import pytest
import torch
from cases import small_system
from networks import Around
from numpy.testing import assert_allclose
from torch import nn
from torch.nn import functional

from tideover.compute.jit import kernel
from tideover.compute.simd import Layout, bank_at, singles_at
from tideover.policies import ValueModule
from tideover.policies.dense import set_input
from tideover.policies.graphs.building import Builder, apply
from tideover.policies.graphs.compiled import graph_tables, output_of, run_graph, slots_for
from tideover.policies.graphs.graph import BINARY, ELEMENTWISE, UNARY, Graph

FLEET = small_system().fleet


def in_place(x):
    y = torch.zeros_like(x)
    y[:, :6] = x[:, 6:].relu()
    y[:, 3:9] += x[:, :6]
    y[:, 0] = 1.0
    return functional.elu(y.mul_(2), inplace=True)


def attention(x):
    rows = x.view(-1, 3, 4)
    return (torch.softmax(rows @ rows.transpose(1, 2) / 4, -1) @ rows).flatten(1)


LAYERS = [
    *("ReLU", "LeakyReLU", "PReLU", "ELU", "SELU", "CELU", "GELU", "SiLU", "Mish", "Softplus"),
    *("Tanh", "Sigmoid", "LogSigmoid", "Softsign", "Hardtanh", "ReLU6", "Hardswish"),
    *("Hardsigmoid", "Tanhshrink", "GLU", "Dropout"),
]
FUNCTIONS = {
    **{name: getattr(nn, name)() for name in LAYERS},
    "tanh GELU": nn.GELU("tanh"),
    "sharp softplus": nn.Softplus(5, 2),
    "layer norm": nn.LayerNorm(12),
    "RMS norm": nn.RMSNorm(12),
    "batch norm": nn.BatchNorm1d(12),
    "group norm": nn.GroupNorm(3, 12),
    "weight norm": nn.utils.parametrizations.weight_norm(nn.Linear(12, 5)),
    "softmax": nn.Softmax(1),
    "log softmax": nn.LogSoftmax(1),
    "smooth minimum": lambda x: -torch.logsumexp(-x.view(-1, 3, 4), -1),
    "cuts": lambda x: x.view(-1, 2, 6).min(dim=2).values + x.view(-1, 6, 2).amax(1),
    "products": lambda x: x[:, :6] * x[:, 6:] / (1 + x[:, ::2] ** 2),
    "quadratic": lambda x: torch.einsum("bi,ij,bj->b", x, torch.ones(12, 12).tril(), x)[:, None],
    "powers": lambda x: x**3 + (x.abs() + 1) ** -2 + (x.exp() + 1) ** 0.7 + 2**x + x.square(),
    "roots": lambda x: (x * x + 1).sqrt() + (x * x + 1).rsqrt() + x.norm(dim=1, keepdim=True),
    "logs": lambda x: x.abs().log1p() + x.expm1() + (x * x + 0.1).log(),
    "waves": lambda x: torch.cat([x.sin(), (3 * x).cos()], 1),
    "clamps": lambda x: x.clamp(-0.5, 0.7) + x.clamp(min=0.1) + torch.minimum(x, x.flip(1)),
    "choices": lambda x: torch.where((x > 0) & ~(x >= 1), x, 0.3 * x) + (x < 0).float() * x.sign(),
    "joins": lambda x: torch.stack(x.chunk(3, 1), 2).permute(0, 2, 1).reshape(-1, 12).roll(1, 1),
    "picks": lambda x: x[:, [3, 0, 7]].tanh() + x.index_select(1, torch.tensor([1, 2, 5])),
    "sums": lambda x: x.cumsum(1) - x.mean(1, keepdim=True) + x.std(1, keepdim=True),
    "squeezed": lambda x: x[:, :1].squeeze().tanh()[:, None].expand(-1, 3) * x[:, 1:4],
    "padded": lambda x: functional.pad(x.tanh(), (1, 2)),
    "in place": in_place,
    "attention": attention,
}


@pytest.mark.parametrize("gives", ["log_values", "value"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_value_networks_are_made_of_is_traced_with_its_slope(name, gives):
    torch.manual_seed(0)
    network = Around(FUNCTIONS[name], 2 if gives == "log_values" else 1).eval()
    graph = ValueModule(network, gives)._traced(FLEET).graph
    seen = torch.randn(200, 9).requires_grad_()
    wanted = network(seen)
    if gives == "value":
        wanted = torch.autograd.grad(wanted.sum(), seen)[0][:, :2]
    wanted = wanted.detach().numpy()
    assert_allclose(graph(seen.detach().numpy()), wanted, rtol=2e-4, atol=2e-5 * wanted.std())


@kernel
def _run(layout, tables, scratch, inputs, outputs):
    slots = singles_at(bank_at(layout, scratch, 0))
    for row in range(len(inputs)):
        for k in range(inputs.shape[1]):
            set_input(layout, slots, k, bank_at(layout, inputs[row], k)[0])
        run_graph(layout, tables, slots, False)
        for k in range(outputs.shape[1]):
            bank_at(layout, outputs[row], k)[0] = output_of(layout, tables, slots, k)


def compiled(graph, inputs, width):
    layout, by_lane = Layout(1, width), inputs.reshape(-1, width, graph.inputs).swapaxes(1, 2)
    outputs = np.empty((len(by_lane), len(graph.outputs), width))
    scratch = layout.rows(slots_for(graph)).ravel()
    _run(layout, tuple(graph_tables(graph, 1)), scratch, by_lane.astype(float, order="C"), outputs)
    return outputs.swapaxes(1, 2).reshape(len(inputs), -1)


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_each_compiled_operation_equals_its_definition_in_any_number_of_lanes(name):
    rng, builder = np.random.default_rng(0), Builder(3)
    inputs = rng.normal(0, 1, (4096, 3)) * 10.0 ** rng.uniform(-6, 1.3, (4096, 3))
    inputs[:6, 0], inputs[:6, 1] = [0, 1, np.inf, -np.inf, 200, -200], 1.0
    inputs, arity = inputs.astype(np.float32), 1 if name in UNARY else 2 if name in BINARY else 3
    graph = builder.graph(apply(name, *(builder.inputs[k] for k in range(arity))))
    lanes, alone = (compiled(graph, inputs, width) for width in (16, 1))
    assert_allclose(lanes, graph(inputs), rtol=1e-6, atol=1e-37)
    np.testing.assert_array_equal(lanes, alone)


def test_a_wide_graph_is_the_same_in_any_number_of_lanes():
    rng, builder = np.random.default_rng(0), Builder(5)
    units = apply("tanh", builder.inputs[::-1].dense(rng.normal(size=(5, 131)), 0.5))
    graph = builder.graph((units[::2] * rng.normal(size=66)).dense(rng.normal(size=(66, 7))))
    inputs = rng.normal(size=(32, 5)).astype(np.float32)
    lanes, alone = (compiled(graph.pruned(1), inputs, width) for width in (16, 1))
    assert_allclose(lanes, graph(inputs), atol=1e-4)
    np.testing.assert_array_equal(lanes, alone)


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("outputs", lambda a: a + 1000),
        ("operands.0", lambda a: a + 1),
        ("operands.0", lambda a: a - 1),
        ("operands.1", lambda a: a[:, :1]),
        ("numbers.0", lambda a: a[:, 1:]),
    ],
)
def test_a_graph_that_would_read_out_of_bounds_is_refused(key, change):
    builder = Builder(3)
    arrays, settings = builder.graph(apply("exp", builder.inputs.dense(np.eye(3)))).to_data()
    assert_allclose(Graph.from_data(arrays, settings)(np.zeros(3)), 1)
    with pytest.raises(ValueError, match="do not fit"):
        Graph.from_data(arrays | {key: change(arrays[key])}, settings)
