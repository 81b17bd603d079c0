"""The compiled back end against NumPy, which is the reference, and against itself at other widths."""

import itertools
import re
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from random_graphs import SHAPES, random_outputs
from test_gradient import GRAPHS, POINT

from sampler_cli.distributions.catalogue import CATALOGUE, distribution
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.compiled.elementwise import ELEMENTWISE
from sampler_cli.formula.backends.compiled.expansion import EXPANSIONS
from sampler_cli.formula.backends.compiled.running import scan_function
from sampler_cli.formula.backends.loop import Evaluation
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import in_order
from sampler_cli.formula.ops import constant, placeholder
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.vectors import total

llvm = pytest.importorskip("llvmlite.binding")
machine = pytest.importorskip("sampler_cli.formula.backends.compiled.machine")

SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, -3e-310]
AWKWARD = [*SPECIAL, 1, -1, 2, 0.5, -2.5, 1e-9, 0.3, 7.25, -40.5, 800, -800, 3e5, 1e17, 1.7e308, -1e300]


class Suite(NamedTuple):
    """Many outputs in one graph, since compiling takes most of the time."""

    inputs: list
    outputs: dict
    arrays: list
    gradients: dict  # for each output that is a gradient, the name of what it is the gradient of

    @classmethod
    def with_gradients(cls, inputs, roots, arrays, others=()):
        """`roots` has each node with the inputs to differentiate it in."""
        outputs, gradients = dict(others), {}
        for name, (root, varying) in roots.items():
            outputs[name] = root
            for place, node in enumerate(gradient(ops.as_number(root), varying)):
                outputs[f"gradient {place} of {name}"] = node
                gradients[f"gradient {place} of {name}"] = name
        return cls(inputs, outputs, arrays, gradients)

    def evaluation(self):
        return Evaluation(self.inputs, list(self.outputs.values()))

    def compiled(self, width=8, members=slice(None)):
        evaluation = self.evaluation()
        evaluation.use_compiled(width)
        found = evaluation(*(array[..., members] if array.shape[-1] > 1 else array for array in self.arrays))
        return dict(zip(self.outputs, found, strict=True))

    def on_numpy(self):
        found = Program(self.inputs, list(self.outputs.values())).outputs(*self.arrays)
        return dict(zip(self.outputs, found, strict=True))


def salted(rng, values, ordinary):
    """After the first `ordinary` members of the batch, about one number in six is special."""
    is_special = (rng.random(values.shape) < 1 / 6) & (np.arange(values.shape[-1]) >= ordinary)
    return np.where(is_special, rng.choice(SPECIAL, values.shape), values)


@cache
def elementwise():
    """Each elementwise operation that has code of its own, at every pair of awkward arguments."""
    inputs = [placeholder() for _ in range(3)]
    examples = {node.operation: node for node in in_order(formulas().outputs.values())}
    roots = {
        operation.name: (operation(*(own := inputs[: len(node.arguments)])), own)
        for operation, node in examples.items()
        if operation in ELEMENTWISE.keys() | EXPANSIONS.keys()
        and isinstance(operation, ops.Elementwise)
        and node.parameters is None
    }
    roots |= {f"power {n}": (inputs[0] ** n, inputs[:1]) for n in (-1, -2, 0.5, -0.5, 0, 5)}
    pairs = np.array(list(itertools.product(AWKWARD, repeat=2))).T
    return Suite.with_gradients(inputs, roots, [*pairs, np.resize(AWKWARD[1:], pairs.shape[1])])


@cache
def formulas():
    rng = np.random.default_rng(1)
    points = salted(rng, rng.uniform(0.15, 0.85, (5, 37)), 9)
    return Suite.with_gradients([POINT], {name: (root, [POINT]) for name, root in GRAPHS.items()}, [points])


# a and b are positive, and p is a probability. A number stands for the point's sum, if that is fixed.
DISTRIBUTIONS = [
    *(f"{name}(a - 1, b)" for name in ("normal", "lognormal", "cauchy", "laplace", "logistic", "gumbel")),
    *(f"{name}(a, b)" for name in ("gamma", "inverse_gamma", "weibull", "beta")),
    *(f"{name}(a)" for name in ("exponential", "chi_squared", "half_normal", "half_cauchy", "poisson")),
    *(f"{name}(p)" for name in ("bernoulli", "geometric")),
    "student_t(a, p, b)",
    "student_t(4, p, 2)",
    "uniform(-a, b)",
    "triangular(-a, p, 1 + b)",
    "binomial(5, p)",
    "negative_binomial(a, b)",
    "discrete_uniform(0, 3)",
    "categorical([a, b, p])",
    "tabulated([0, p, 2], [a, 1, b])",
    "histogram([0, p, 2], [a, b])",
    "mixture([p, 1 - p], normal(a, b), gamma(a, b))",
    "normal(a, b, lower=0, upper=1 + p)",
    "multivariate_normal([a, b, 0], [[1 + a, p, 0], [p, 1 + b, 0], [0, 0, a]])",
    "dirichlet([a, b, p])",
    "multinomial(3, [p / 2, p / 2, 1 - p])",
]


@cache
def densities():
    rng = np.random.default_rng(2)
    a, b, p, x, k = inputs = [*(placeholder() for _ in range(3)), placeholder((3,)), placeholder((3,))]
    roots = {}
    for text in DISTRIBUTIONS:
        found = distribution(text, {"a": a, "b": b, "p": p})
        varying = [a, b, p] if found.discrete else [a, b, p, x]
        roots[text] = (found.log_density(k if found.discrete else x), varying)
    sizes = 10 ** (rng.normal(size=(2, 61)) * rng.choice([0.3, 3], 61))  # large ones take other formulas
    points, counts = rng.dirichlet(np.ones(3), 61).T, rng.multinomial(3, np.ones(3) / 3, 61).T
    return Suite.with_gradients(inputs, roots, [salted(rng, each, 30) for each in (*sizes, rng.random(61), points, counts)])


@cache
def random_graphs(seeds=range(12)):
    rng = np.random.default_rng(seeds[0])
    inputs = [placeholder(shape) for shape in SHAPES]
    # Every third input is shared by the whole batch.
    arrays = [salted(rng, rng.normal(size=(*shape, 21 if n % 3 else 1)), 10) for n, shape in enumerate(SHAPES, 1)]
    roots, others = {}, {}
    for seed in seeds:
        nodes = random_outputs(seed, inputs, differentiable=seed % 2)
        others |= {f"output {n} of graph {seed}": node for n, node in enumerate(nodes)}
        if seed % 2:
            roots[f"graph {seed}"] = (sum(total(ops.sin(node)) for node in nodes), inputs)
    return Suite.with_gradients(inputs, roots, arrays, others)


SUITES = [elementwise, formulas, densities, random_graphs]
each_suite = pytest.mark.parametrize("make", SUITES)


def disagreements(suite, rtol, atol):
    """The outputs that differ between the back ends. A gradient means nothing where its root is not finite."""
    found, expected = suite.compiled(), suite.on_numpy()
    wrong = {}
    for name, own in found.items():
        other = np.broadcast_to(expected[name], own.shape)
        differs = ~np.isclose(own, other, rtol, atol, equal_nan=True)
        if name in suite.gradients:
            root = expected[suite.gradients[name]]
            differs &= np.isfinite(root).reshape(-1, root.shape[-1]).all(axis=0)
        if differs.any():
            members = np.nonzero(differs)[-1]
            wrong[name] = len(members), own[differs][:4], other[differs][:4], [each[..., members[:4]].tolist() for each in suite.arrays[:4] if each.shape[-1] > 1 and "graph" not in name]
    return wrong


def with_other_bits(first, second, members=slice(None)):
    def bits(values):
        return np.where(np.isnan(values), np.nan, values).tobytes()

    return [name for name in first if bits(first[name][..., members]) != bits(second[name])]
