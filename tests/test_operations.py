"""Each operation's record tells the truth, and a model's data can be replaced by other rows."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from test_gradient import GRAPHS, POINT, POINTS, SCOPE

import sampler_cli
from sampler_cli.distributions.catalogue import distribution
from sampler_cli.distributions.constraints import Constraint, Ordered, Simplex
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.graph import in_order
from sampler_cli.formula.passes import dependence, inspection
from sampler_cli.formula.vectors import total

ELEMENTWISE = [
    each for each in ops.OPERATIONS.values() if isinstance(each, ops.Elementwise) and each.in_formulas
]


def test_only_the_formula_package_reads_an_operation():
    package = Path(sampler_cli.__file__).parent
    outside = [
        path for path in package.rglob("*.py") if "formula" not in path.relative_to(package).parts[:-1]
    ]
    assert [path.name for path in outside if re.search(r"\.operation\b", path.read_text("utf-8"))] == []


def test_what_a_record_leaves_out_is_assumed_not_to_hold(monkeypatch):
    monkeypatch.setattr(ops.base, "OPERATIONS", {})
    node = ops.Operation("flip", lambda v: v[::-1], ops.PIECEWISE_CONSTANT, shape=lambda v: v.shape)(
        SCOPE["v"]
    )
    assert not inspection.is_smooth(node)
    assert not node.nonnegative
    span = dependence.spans([node], SCOPE["v"])[node]
    assert (span.first.tolist(), span.last.tolist()) == ([0] * 3, [2] * 3)


@pytest.mark.parametrize("operation", ELEMENTWISE, ids=repr)
def test_a_smooth_operation_has_no_jump_and_no_kink(operation):
    x = np.linspace(-3.001, 3, 60_001)
    others = {1: (), 2: (np.full_like(x, -1.3),), 3: (x, x)}[len(operation.in_formulas.split(","))]
    with np.errstate(all="ignore"):
        values = operation.evaluate(x, *others)
    # A kink shows as one second difference far above those a little way off. Beside a pole they all grow.
    second = np.abs(np.diff(np.where(np.abs(values) < 5, values, np.nan), 2))
    has_kink = (second[5:-5] > 1e-9 + 1000 * np.maximum(second[:-10], second[10:])).any()
    assert operation.smooth == (not has_kink)


def test_signs_shapes_and_dependence_hold_at_every_node():
    nodes = [node for node in in_order(GRAPHS.values()) if node.value is None]
    nodes = [node for node in nodes if not isinstance(node.operation, ops.LoopOperation)]
    program, spans = Program([POINT], nodes), dependence.spans(nodes, POINT)
    with np.errstate(all="ignore"):
        before = program.outputs(POINTS)
        for node, values in zip(nodes, before, strict=True):
            assert values.shape == (*node.shape, POINTS.shape[1]), node
            assert not (node.nonnegative and (values < 0).any()), node
        for row in range(POINT.size):
            after = program.outputs(POINTS + 0.1 * np.eye(POINT.size)[:, [row]])
            for node, old, new in zip(nodes, before, after, strict=True):
                changed = ~np.isclose(old, new, rtol=1e-12, equal_nan=True).all(axis=-1)
                assert not (changed & ((row < spans[node].first) | (row > spans[node].last))).any(), node


@pytest.mark.parametrize("text", ["v[0]", "v[1:]", "v[[2, 0]]", "exp(v)[::-1] @ v"])
def test_equal_formulas_are_one_node(text):
    assert formula(text, SCOPE) is formula(text, SCOPE)


@pytest.mark.parametrize("text", ["gamma(y, 2)", "poisson(y)", "categorical([1, 2])"])
def test_equal_quantiles_are_one_node(text):
    assert distribution(text, SCOPE).quantile(SCOPE["x"]) is distribution(text, SCOPE).quantile(SCOPE["x"])


def test_a_node_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        SCOPE["v"].levels = None


@pytest.mark.parametrize(
    "constraint",
    [
        Constraint(np.array([0, -np.inf, 2]), np.array([1, 5, np.inf])),
        Ordered(),
        Ordered(np.array(0), np.array(1)),
        Simplex(np.array(0), np.array(1)),
    ],
    ids=["bounds", "ordered", "ordered within bounds", "simplex"],
)
def test_a_transform_has_its_inverse_and_its_jacobian(constraint):
    (size,) = constraint.unconstrained_shape((3,))
    u, value = ops.placeholder((size,)), ops.placeholder((3,))
    transform = constraint.transform(u, value)
    forward, point = Program([u], [transform.forward]), np.array([[0.3], [-0.8], [0.5]])[:size]
    with np.errstate(all="ignore"):
        assert Program([value], [transform.inverse])(forward(point)) == pytest.approx(point)
        jacobian = (forward(point + 1e-6 * np.eye(size)) - forward(point - 1e-6 * np.eye(size)))[:size] / 2e-6
        found = Program([u], [total(transform.log_jacobian)])(point)
    assert found == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)
