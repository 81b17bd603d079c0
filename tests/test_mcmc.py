"""The parts of the chain methods: the integrator, typed state, chain shards and per-draw statistics."""

from dataclasses import replace

import numpy as np
import pytest
from harness import config_of, prepared

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import constant, matrix_product, placeholder
from sampler_cli.mcmc.integrators import DisplacementDynamics, PhasePoint, WhitenedDynamics, leapfrog
from sampler_cli.mcmc.metrics import Metric, MetricInputs
from sampler_cli.mcmc.state import Collected, Counter, PerChain, Record, Shared, Unsplittable, WindowCounter
from sampler_cli.methods.chains.base import ChainMethod
from sampler_cli.methods.chains.composite import Cycle
from sampler_cli.methods.chains.transition import Counts, Kernel
from sampler_cli.methods.driver import drive
from sampler_cli.runs.parallel import blocks
from sampler_cli.runs.parallel.opening import open_workers
from sampler_cli.runs.parallel.processes import Processes

SHORT = {"iterations": 40, "burn_in": 12, "chains": 16}
FUNNEL = {"model": "v ~ normal(0, 3); x[2] ~ normal(0, exp(v))"}
HMC = {"method": "hmc"}
WALK = {"method": "metropolis_hastings"}


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def four_shards(monkeypatch):
    monkeypatch.setattr(ChainMethod, "_shard_count", lambda self: 4)


def method_for(target, name, **params):
    return prepared(config_of(target, name, **SHORT | params)).method


@pytest.mark.parametrize("root", [np.array([[1.0, 0], [0.5, 2]]), np.array([[1.0], [2]])])
def test_both_dynamics_follow_the_exact_orbit_of_a_gaussian(root):
    square = root if root.shape[1] > 1 else np.diag(root[:, 0])
    precision = np.linalg.inv(square @ square.T)
    start, momentum = np.random.default_rng(0).standard_normal((2, 2, 3))
    sizes = np.array([0.005, 0.01, 0.02])
    times = 100 * sizes
    exact = start * np.cos(times) + square @ momentum * np.sin(times)
    exact_momentum = momentum * np.cos(times) - np.linalg.solve(square, start) * np.sin(times)

    metric = MetricInputs(*(constant(part[..., 0]) for part in Metric.of_root(root).arrays))
    axes, size = constant(square), placeholder()
    position, first = placeholder((2,)), placeholder((2,))

    def gradient_at(position):
        return matrix_product(constant(-precision), position)

    single = PhasePoint(position, first, gradient_at(position))
    whole = leapfrog(single, 100, DisplacementDynamics(metric, size), gradient_at)
    for _ in range(100):  # looking at the momentum on the way must change nothing
        single = leapfrog(single, 1, WhitenedDynamics(axes, size), gradient_at)
    found = Program([position, first, size], [*whole[:2], *single[:2]]).outputs(start, momentum, sizes)
    assert found[0] == pytest.approx(exact, abs=1e-3)
    assert found[1] == pytest.approx(exact_momentum, abs=1e-3)
    assert np.array(found[2:]) == pytest.approx(np.array(found[:2]), abs=1e-12)


def test_a_state_entry_without_a_role_is_refused():
    with pytest.raises(TypeError, match="retries needs a role"):

        class Careless(Counts):
            retries: Array


def test_two_entries_cannot_share_a_key():
    class Clashing(Counts):
        inner: Counts

    with pytest.raises(TypeError, match="two arrays as 'proposals'"):
        Clashing.starting(inner=Counts.starting()).to_arrays()


def test_splitting_and_merging_loses_and_repeats_nothing():
    class Everything(Record):
        own: PerChain
        total: Counter
        recent: WindowCounter
        found: Collected
        tuning: Shared

    class Coupled(Everything):
        links: Unsplittable

    state = Everything(np.arange(5)[None], np.array(7), np.array(3), np.ones((1, 2)), np.array(0.5))
    first, *others = (state.shard(number, 2) for number in range(2))
    assert first.own.tolist() == [[0, 1, 2]] and others[0].tuning == 0.5
    np.testing.assert_equal(first.merged_with(others).to_arrays(), state.to_arrays())
    np.testing.assert_equal(state.for_next_window().to_arrays(), state.to_arrays() | {"recent": 0})
    assert state.can_split and not Coupled.from_arrays(state.to_arrays() | {"links": np.ones(1)}).can_split


class VisitsState(Counts):
    visits: Counter


class Visiting(Kernel):
    state_type = VisitsState

    def start(self, position):
        return VisitsState.starting(visits=np.array(0))

    def run(self, state, position, streams, steps):
        visits = state.visits + steps * position.shape[1]
        return replace(state, visits=visits), np.repeat(position[:, :, None], steps, axis=2)


@pytest.mark.parametrize(
    ("kernel", "key"), [(Visiting(), "visits"), (Cycle([Visiting(), Cycle([Visiting()])]), "1/0/visits")]
)
def test_a_new_counter_is_summed_over_the_shards(four_shards, kernel, key):
    method = method_for("gamma(3, 2)", "metropolis_hastings")
    method.kernel = kernel
    run = drive(method, 1)[0]
    assert len(method.split_shards(run.state)) == 4
    assert run.state[key] == 16 * (12 + 40)


def test_hmc_gives_its_energy_for_each_draw(four_shards):
    run = drive(method_for("gamma(3, 2)", "hmc", iterations=600, burn_in=60, thin=2), 1)[0]
    x = run.data["points"][0]
    log_density = np.log(4) + 3 * np.log(x) - 2 * x  # on the scale of log x, with its Jacobian
    kinetic = run.statistics["statistics/energy"] + log_density
    assert kinetic.min() > -1e-9
    assert kinetic.mean() == pytest.approx(0.5, abs=4 * kinetic.mean(axis=1).std(ddof=1) / np.sqrt(16))


@pytest.mark.parametrize(
    ("name", "params", "prefix"),
    [
        ("hmc", {}, ""),
        ("gibbs", {"updates": {"v": "hmc", "x": "hmc"}}, "0/"),
        ("gibbs", {"updates": {"v": "hmc"}, "scan": "random"}, "0/"),
        ("kernel_cycle", {"kernels": [WALK, HMC]}, "1/"),
        (
            "kernel_mixture",
            {"kernels": [WALK, {"method": "kernel_cycle", "params": {"kernels": [HMC]}}]},
            "1/0/",
        ),
    ],
)
def test_the_divergences_of_each_step_add_up_to_the_kernels_count(four_shards, name, params, prefix):
    in_the_neck = {"v": -8, "x": [1, 1]}
    run = drive(method_for(FUNNEL, name, burn_in=0, thin=3, start=in_the_neck, **params), 1)[0]
    counts = run.statistics["statistics/divergences"]
    assert (counts.shape, "statistics/energy" in run.statistics) == ((16, 40), name == "hmc")
    assert counts.sum() == run.state[prefix + "divergences"] > 0


def test_workers_return_the_statistics_too(monkeypatch):
    target = {
        "data": {"y": list(range(3000))},
        "model": "m ~ normal(0, 9); log_density += -sum(log1p((y - m)^2))",
    }
    experiment = prepared(config_of(target, "hmc", iterations=100, burn_in=6, chains=16))
    method = experiment.method
    sent, submit = [], Processes.submit
    monkeypatch.setattr(blocks, "_WORTH_SHARING", 0)
    monkeypatch.setattr(Processes, "submit", lambda *given: sent.append(1) or submit(*given))
    with open_workers(2) as workers:
        shared = drive(method, 1, compute=blocks.SharedBlocks(experiment, workers))[0]
    assert sent and shared.statistics
    np.testing.assert_equal(shared.data, drive(method, 1)[0].data)
