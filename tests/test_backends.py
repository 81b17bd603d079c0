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
from sampler_cli.formula.backends.compiled import support
from sampler_cli.formula.backends.compiled.elementwise import ELEMENTWISE
from sampler_cli.formula.backends.compiled.expansion import EXPANSIONS
from sampler_cli.formula.backends.compiled.running import scan_function
from sampler_cli.formula.backends.loop import Evaluation
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import in_order
from sampler_cli.formula.loops import while_loop
from sampler_cli.formula.ops import constant, placeholder
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.vectors import total

llvm = pytest.importorskip("llvmlite.binding")
machine = pytest.importorskip("sampler_cli.formula.backends.compiled.machine")

SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, -3e-310]
AWKWARD = [*SPECIAL, 1, -1, 2, 0.5, -2.5, 1e-9, 0.3, 7.25, -40.5, 800, -800, 3e5, 1e17, 1.7e308, -1e300, 4]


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
        and operation is not ops.number  # every comparison is made one
    }
    for operation in (ops.log_beta, ops.digamma_difference):  # they are never given a negative number
        roots[operation.name] = (operation(*map(ops.absolute, inputs[:2])), inputs[:2])
    roots |= {f"power {n}": (inputs[0] ** n, inputs[:1]) for n in (-1, -2, -0.5, 0, 5)}
    roots["root"] = (ops.absolute(inputs[0]) ** 0.5, inputs[:1])  # versions of NumPy differ on (-inf)^0.5
    pairs = np.array(list(itertools.product(AWKWARD, repeat=2))).T
    return Suite.with_gradients(inputs, roots, [*pairs, np.resize(AWKWARD[1:], pairs.shape[1])])


@cache
def formulas():
    rng = np.random.default_rng(1)
    points = salted(rng, rng.uniform(0.15, 0.85, (5, 37)), 9)
    return Suite.with_gradients([POINT], {name: (root, [POINT]) for name, root in GRAPHS.items()}, [points])


# a and b are positive, and p is a probability.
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
    "skew_normal(p, a, b - 1)",
    "pareto(p / 10, a)",
    "von_mises(p, a)",
    "beta_binomial(5, a, b)",
    "ordered_logistic(a, [p, 1 + p, 2 + b])",
    "categorical(logit=[0, a * [1, 2, 3], b, p])",
    "zero_inflated(p, poisson(a))",
    "hurdle(p, poisson(a))",
    "multivariate_normal([a, b, 0], sd=[a, b, 1], correlation=[[1, p, 0], [p, 1, 0], [0, 0, 1]])",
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
    return Suite.with_gradients(
        inputs, roots, [salted(rng, each, 30) for each in (*sizes, rng.random(61), points, counts)]
    )


@cache
def random_graphs(seeds=range(12)):
    rng = np.random.default_rng(seeds[0])
    inputs = [placeholder(shape) for shape in SHAPES]
    # Every third input is shared by the whole batch.
    arrays = [
        salted(rng, rng.normal(size=(*shape, 21 if n % 3 else 1)), 10) for n, shape in enumerate(SHAPES, 1)
    ]
    roots, others = {}, {}
    for seed in seeds:
        nodes = random_outputs(seed, inputs, differentiable=seed % 2)
        others |= {f"output {n} of graph {seed}": node for n, node in enumerate(nodes)}
        if seed % 2:
            roots[f"graph {seed}"] = (sum(total(ops.sin(node)) for node in nodes), inputs)
    return Suite.with_gradients(inputs, roots, arrays, others)


each_suite = pytest.mark.parametrize("make", [elementwise, formulas, densities, random_graphs])


@cache
def usual(make):
    return make().compiled()


def disagreements(suite, found, rtol=1e-8, atol=lambda name: 1e-9):
    """The first values that differ from NumPy's. A gradient means nothing where its root is not finite."""
    expected, wrong = suite.on_numpy(), {}
    for name, own in found.items():
        other = np.broadcast_to(expected[name], own.shape)
        differs = ~np.isclose(own, other, rtol, atol(name), equal_nan=True)
        if name.startswith("multivariate_normal"):  # at an infinite point, LAPACK's solver gives NaN
            differs &= (own > -np.inf) | (other > -np.inf)
        if name in suite.gradients:
            root = expected[suite.gradients[name]]
            differs &= np.isfinite(root).reshape(-1, root.shape[-1]).all(axis=0)
        if differs.any():
            wrong[name] = (
                f"{own[differs][0]}, not {other[differs][0]}, in member {np.nonzero(differs)[-1][0]}"
            )
    return wrong


def elementwise_disagreements(found):
    def atol(name):
        if name == "log_beta":  # a difference of terms of up to 4e6
            return 2e-9
        if name.endswith(("log_beta", "digamma_difference")):  # these cancel on either back end
            return 1e-14
        return 1e-130 if name.endswith("logaddexp") else 1e-323  # NumPy's raises a negligible term to that

    return disagreements(elementwise(), found, 1e-12, atol)


def with_other_bits(first, second, members=slice(None)):
    def bits(values):
        return np.where(np.isnan(values), np.nan, values).tobytes()

    return [name for name in first if bits(first[name][..., members]) != bits(second[name])]


def test_every_operation_and_distribution_is_covered():
    def operations(*makers):
        return {node.operation for make in makers for node in ops.with_bodies(make().outputs.values())}

    computed = {each for each in ops.OPERATIONS.values() if not isinstance(each, ops.Leaf | ops.Composite)}
    assert computed - operations(formulas, densities, random_graphs) == {ops.simulated}  # in no loop
    assert ELEMENTWISE.keys() - operations(elementwise) == set()
    in_formulas = {"lkj", "hidden_markov"}
    assert CATALOGUE.keys() - {text.partition("(")[0] for text in DISTRIBUTIONS} == {"flat", *in_formulas}


def test_elementwise_operations_agree_at_awkward_arguments():
    assert elementwise_disagreements(usual(elementwise)) == {}


def test_zeros_have_numpys_signs():
    # NumPy's own signs here depend on the processor, or on the rest of the batch.
    unsettled = {"minimum", "maximum", "weighted", "xlogy"}
    suite, found = elementwise(), usual(elementwise)
    assert [
        name
        for name, expected in suite.on_numpy().items()
        if name not in unsettled | suite.gradients.keys()
        and (
            (expected == 0) & (found[name] == 0) & (np.signbit(1.0 * expected) != np.signbit(found[name]))
        ).any()
    ] == []


@pytest.mark.parametrize(
    ("operation", "rule"),
    [
        (ops.minimum, lambda a, b: (a < b).choose(a, b)),
        (ops.sqrt, lambda x: (abs(x) < 2.3e-308).choose(0, x).intrinsic("sqrt")),
    ],
    ids=["NaN is lost", "subnormals are flushed"],
)
def test_a_wrong_lowering_is_caught(operation, rule, monkeypatch):
    monkeypatch.setitem(ELEMENTWISE, operation, rule)
    assert operation.name in elementwise_disagreements(elementwise().compiled(1))


@pytest.mark.parametrize("make", [formulas, densities, random_graphs])
def test_values_and_gradients_agree(make):
    assert disagreements(make(), usual(make)) == {}


@each_suite
@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.slow
def test_bits_depend_on_neither_the_width_nor_the_neighbours(make, width):
    suite = make()
    members = np.random.default_rng(width).permutation(suite.arrays[0].shape[-1])[2:]
    assert len(members) % 2  # so that the last vector is not full
    assert with_other_bits(usual(make), suite.compiled(width, members), members) == []


def test_the_widest_vectors_give_the_same_bits(monkeypatch):
    expected = usual(elementwise)
    monkeypatch.setattr(support, "_SMALL_WORK", np.inf)
    assert support.width_for(elementwise().evaluation().body, 10_000) > support.WIDEST
    assert with_other_bits(expected, elementwise().compiled(10_000)) == []


@pytest.mark.parametrize("width", [1, 8])
@pytest.mark.parametrize("is_shared", [False, True])
def test_an_index_that_does_not_fit_touches_no_memory(width, is_shared):
    """A read outside would give a number or a crash, and a write would change a value on either side."""
    fitting = [0, -0.0, 2, -1, -3]
    wrong = [3, -4, 4, 8, -9, 0.5, -0.5, 2.0000001, 5e-324, 2.0**31, 2.0**32, 2.0**61, 2.0**63, -(2.0**63)]
    indices = np.array([*fitting, *wrong, 2.0**64, 1e300, -1e300, np.inf, -np.inf, np.nan])
    vector, index = placeholder((3,)), placeholder()
    before = ops.cumsum(vector)
    added = ops.scatter_add(total(before), index, parameters=3)
    after = ops.cumsum(2 * vector)
    matrix = ops.stack(vector, before, after)
    outputs = {
        "row": ops.row(matrix, index),
        "replaced": ops.with_row(matrix, index, -vector) - matrix,
        "in place": while_loop(lambda now: (ops.with_row(now[0], index, -vector),), (matrix,), 2)[0] - matrix,
        "given": ops.gather(vector, index),
        "constant": ops.gather(constant([1, 2, 4]), index),
        "view": ops.gather(vectors.take(vectors.concatenate([before, after]), slice(2, 5)), index),
        "added": ops.cumsum(added),
        "beside": before * after,
        "segment": ops.segment(index, vectors.concatenate([vector, index, -vector])),
        "interp": ops.interp(index, vector, before),
        "table": ops.search_sorted(index, parameters=constant([1, 2, 4])),
    }
    values = np.repeat([[1.0], [2], [4]], 1 if is_shared else len(indices), axis=1)
    suite = Suite([vector, index], outputs, [values, indices], {})
    found = suite.compiled(width)
    assert disagreements(suite, found, 1e-15).keys() <= {"segment"}  # whose table is not sorted
    assert np.isin(found["segment"], range(6)).all()
    assert found["given"][: len(fitting)].tolist() == [1, 1, 4, 4, 1]
    assert np.isnan([found[name][len(fitting) :] for name in ("given", "constant", "view")]).all()
    assert np.isnan(found["row"][:, len(fitting) :]).all()
    assert not any(found[name][..., len(fitting) :].any() for name in ("added", "replaced", "in place"))
    assert (values.T == [1, 2, 4]).all()


@pytest.mark.parametrize("shapes", [((2, 8), (8,)), ((3, 8), (5,)), ((3, 8), (2, 8))])
def test_an_array_of_the_wrong_shape_is_refused(shapes):
    vector, index = placeholder((3,)), placeholder()
    suite = Suite([vector, index], {"": ops.gather(vector, index)}, list(map(np.zeros, shapes)), {})
    with pytest.raises(ValueError, match="An array shaped"):
        suite.compiled()


@pytest.mark.parametrize(("processor", "feature"), [("x86-64", "sse2"), ("x86-64-v3", "avx2")])
@pytest.mark.slow
def test_older_processors_give_the_same_bits(processor, feature, monkeypatch):
    if not llvm.get_host_cpu_features().get(feature):
        pytest.skip(f"needs {feature}")
    expected = {make: usual(make) for make in (elementwise, densities, random_graphs)}
    older = machine.Machine(processor, "")
    monkeypatch.setattr(machine, "host", lambda: older)
    for make, found in expected.items():
        assert with_other_bits(found, make().compiled()) == []


@cache
def ir_of(make):
    body = make().evaluation().body
    return machine.module_text(scan_function(body, 8, (False,) * len(body.inputs))[0])[0]


@pytest.mark.parametrize("make", [elementwise, random_graphs])
@pytest.mark.slow
def test_the_ir_compiles_for_arm64(make):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    module = llvm.parse_assembly(ir_of(make))
    module.verify()
    arm = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine(opt=1)
    assembly = arm.emit_assembly(module)
    assert re.search(r"fmul\s+v\d+\.2d", assembly)
    assert not re.search(r"\bfml[as]\b|\bfn?m(add|sub)\b", assembly)  # a fused product rounds differently


@each_suite
def test_the_ir_has_no_fast_math_flag(make):
    words = set(re.findall(r"[a-z]+", ir_of(make)))
    assert {"fmul", "fcmp"} <= words
    assert not words & {
        "fast",
        "nnan",
        "ninf",
        "nsz",
        "arcp",
        "contract",
        "afn",
        "reassoc",
        "fmuladd",
        "math",
    }
