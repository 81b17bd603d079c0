"""The diagonal plus low-rank metric: its algebra, its tuning, and the choice of it."""

import numpy as np
import pytest
from cases import model
from harness import config_of, misses, prepared, run

from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import placeholder
from sampler_cli.mcmc.adaptation.metric import MetricAdapter
from sampler_cli.mcmc.metrics import Metric, MetricInputs, affordable_rank
from sampler_cli.methods.chains import hamiltonian
from sampler_cli.methods.driver import drive

# The sum of the 60 elements has a variance of 60 / 601, so one direction is 25 times as narrow as the others.
TIED = model("x[60] ~ normal(0, 1); log_density += -5 * sum(x)^2")


def random_metric(rng, dimension, stretches, rank):
    axes = np.linalg.qr(rng.standard_normal((dimension, len(stretches))))[0]
    return Metric.low_rank(10 ** rng.uniform(-1, 1, (dimension, 1)), axes, np.array(stretches), rank)


@pytest.mark.parametrize("rank", [None, 2, 5])
def test_the_products_agree_with_the_whole_matrix_in_numpy_and_in_a_graph(rank):
    rng = np.random.default_rng(0)
    metric = random_metric(rng, 7, [0.01, 3, 50], rank) if rank else Metric.of_root(rng.random((7, 7)))
    root, vectors = metric.coloured(np.eye(7)), rng.standard_normal((7, 4))
    inputs, vector = MetricInputs.of_rank(7, rank), placeholder((7,))
    products = (inputs.coloured, inputs.whitened, inputs.whitened_gradient, inputs.velocity)
    found = Program([vector, *inputs], [each(vector) for each in products]).outputs(vectors, *metric.arrays)
    expected = [each @ vectors for each in (root, np.linalg.inv(root), root.T, root @ root.T)]
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    np.testing.assert_allclose([metric.whitened(vectors), metric.whitened_gradient(vectors)], expected[1:3])


@pytest.mark.parametrize("dimension", [50, 600])
def test_it_learns_a_few_wide_and_narrow_directions_even_from_fewer_draws_than_dimensions(dimension):
    rng = np.random.default_rng(1)
    truth, adapter = random_metric(rng, dimension, [0.02, 0.1, 20], 3), MetricAdapter()
    root = truth.coloured(np.eye(dimension))
    state = adapter.start(Metric.approximating(np.ones((dimension, 1)), 8))
    for _ in adapter.update_at:
        standard = rng.standard_normal((dimension, 300))
        state = adapter.update(adapter.observe(state, root @ standard, -np.linalg.solve(root.T, standard)))
    assert np.linalg.cond(root / truth.root) > 900
    assert np.linalg.cond(state.metric.whitened(root)) < 10


def test_its_state_grows_only_in_proportion_to_the_dimension():
    dimension, adapter = 20_000, MetricAdapter()
    state = adapter.start(
        Metric.approximating(np.ones((dimension, 1)), affordable_rank(dimension, dimension))
    )
    draws = np.random.default_rng(0).standard_normal((dimension, 100))
    state = adapter.observe(state, draws, -draws)
    assert sum(each.size for each in state.to_arrays().values()) < 200 * dimension


def test_a_dense_metric_is_kept_for_small_targets_and_costly_densities():
    assert affordable_rank(20, 40) is affordable_rank(150, 10**5) is None
    assert (affordable_rank(150, 500), affordable_rank(5000, 10**9)) == (8, 32)


@pytest.mark.parametrize(("method", "steps"), [("hmc", "leapfrog_steps"), ("nuts", "mean_leapfrog_steps")])
def test_a_narrow_direction_costs_few_steps(method, steps):
    sections = {"quantities": {"total": "sum(x)"}, "report": ["total", "x[0]"]}
    summary = run(TIED, method, sections, chains=32, iterations=100, burn_in=60)
    assert summary["results"]["mass_matrix"] == "low_rank" and summary["results"][steps] < 16
    assert not misses(summary, {"total.variance": 60 / 601, "x[0].variance": 1 - 10 / 601})


@pytest.mark.parametrize("kind", ["dense", "diagonal"])
def test_a_checkpoint_goes_on_with_the_kind_of_metric_that_it_holds(kind, monkeypatch):
    config = config_of(TIED, "hmc", chains=4, iterations=64, burn_in=12)
    checkpoints = []
    with monkeypatch.context() as earlier, np.errstate(all="ignore"):
        earlier.setattr(hamiltonian, "affordable_rank", lambda *_: None if kind == "dense" else 0)
        if kind == "diagonal":
            earlier.setattr(Metric, "approximating", lambda root, rank: Metric.of_root(np.ones((60, 1))))
        whole, _ = drive(prepared(config).method, 1, on_checkpoint=checkpoints.append)
    with np.errstate(all="ignore"):
        resumed, _ = drive(method := prepared(config).method, 1, resume=checkpoints[1])
    np.testing.assert_array_equal(resumed.data["points"], whole.data["points"])
    assert method.finish(resumed).results["mass_matrix"] == kind
