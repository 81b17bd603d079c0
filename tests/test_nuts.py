"""NUTS against a plain recursive version, its reports, and the rows that its loops replace."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from cases import BIVARIATE, fault, hot_momentum, model
from harness import clear_misses, failures, misses, needs_extra, run, stored
from scipy import stats

from sampler_cli.formula import ops
from sampler_cli.formula.backends.loop import Evaluation
from sampler_cli.formula.loops import while_loop
from sampler_cli.formula.ops import constant, placeholder
from sampler_cli.formula.vectors import total
from sampler_cli.mcmc import nuts_tree
from sampler_cli.mcmc.hamiltonian import DIVERGENCE_THRESHOLD, Hamiltonian
from sampler_cli.mcmc.metrics import Metric
from sampler_cli.mcmc.nuts import Nuts
from sampler_cli.mcmc.nuts_tree import replaces_draw

on_both_back_ends = pytest.mark.parametrize("backend", ["numpy", pytest.param("compiled", marks=needs_extra)])
DEPTH = 5
SCALES = np.array([0.5, 1, 3])
ROOT = np.array([[1.0, 0, 0], [0.3, 0.8, 0], [-0.2, 0.4, 1.5]])


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def heed_only_divergences(monkeypatch):
    monkeypatch.setattr(nuts_tree, "_UNSTABLE_ERROR", DIVERGENCE_THRESHOLD)


def log_density(x):
    return -((x / SCALES) ** 4).sum() / 4


class Point(NamedTuple):
    x: np.ndarray
    p: np.ndarray


class RecursiveNuts:
    """One transition as it is usually written: with the momentum itself, and lists of all the points."""

    def __init__(self, root, start, standard_momentum):
        self.covariance = root @ root.T
        self.points = [Point(start, np.linalg.solve(root.T, standard_momentum))]
        self.first_energy = self.energy(self.points[0])
        self.steps, self.diverged = 0, False

    def energy(self, point):
        return point.p @ self.covariance @ point.p / 2 - log_density(point.x)

    def log_weights(self, points):
        return np.logaddexp.accumulate([self.first_energy - self.energy(point) for point in points])

    def leapfrog(self, point, step):
        p = point.p - step / 2 * point.x**3 / SCALES**4
        x = point.x + step * self.covariance @ p
        return Point(x, p - step / 2 * x**3 / SCALES**4)

    def turns(self, earlier, later):
        parts = (earlier + later, earlier + later[:1], earlier[-1:] + later)
        return any(
            end.p @ self.covariance @ sum(point.p for point in part) <= 0
            for part in parts
            for end in (part[0], part[-1])
        )

    def subtree(self, point, step, depth):
        if not depth:
            point = self.leapfrog(point, step)
            self.steps += 1
            self.diverged = not self.energy(point) - self.first_energy < 1000
            return None if self.diverged else [point]
        earlier = self.subtree(point, step, depth - 1)
        later = earlier and self.subtree(earlier[-1], step, depth - 1)
        return earlier + later if later and not self.turns(earlier, later) else None

    def drawn(self, step, coins, phase, spacing, allowed_losses):
        draw = self.points[0]
        for depth in range(DEPTH):
            if int(coins * 2 ** (depth + 1)) % 2:
                self.points, step = self.points[::-1], -step
            if not (added := self.subtree(self.points[-1], step, depth)):
                break
            sums = self.log_weights(added)
            if self.log_weights(self.points)[-1] - sums[-1] < allowed_losses[depth]:
                draw = added[sums.searchsorted((np.floor(sums[-1] / spacing + phase) - phase) * spacing)]
            if self.turns(self.points, added):
                break
            self.points += added
        return [*draw.x, self.energy(draw), depth + 1, self.steps, self.diverged]


@on_both_back_ends
@pytest.mark.parametrize("rank", [None, 2])
def test_the_loops_make_the_same_transitions_as_plain_recursion(backend, rank):
    chains, count, rng = 11, 12, np.random.default_rng(0)
    point, metric = placeholder((3,)), Metric.approximating(ROOT, rank)
    hamiltonian = Hamiltonian(point, -total((point / constant(SCALES)) ** 4) / 4, rank=rank, together=True)
    loop = Nuts(hamiltonian, DEPTH).loop
    if backend == "compiled":
        loop.use_compiled(chains)
    here = rng.standard_normal((3, chains)) / 2
    momenta, steps = rng.standard_normal((count, 3, chains)), 10 ** np.linspace(-1.5, 0, chains)
    noise = (*rng.random((2, count, chains)), rng.gamma(2, 1, (count, chains)))
    noise += (rng.standard_exponential((count, DEPTH, chains)),)
    first_density, gradient = hamiltonian.evaluation(here)
    _, (positions, energies, depths, _, leaves, _, _, divergences, _) = loop.run(
        count,
        (here, first_density, metric.whitened_gradient(gradient)),
        (momenta, *noise),
        (*metric.arrays, steps, np.array([float(DEPTH)])),
    )
    assert set(depths.ravel()) == set(range(1, DEPTH + 1)) and divergences.any()
    for step, chain in np.ndindex(count, chains):
        start = (positions[step - 1] if step else here)[:, chain]
        reference = RecursiveNuts(metric.coloured(np.eye(3)), start, momenta[step, :, chain])
        expected = reference.drawn(steps[chain], *(each[step, ..., chain] for each in noise))
        found = [each[step, chain] for each in (energies, depths, leaves, divergences)]
        assert [*positions[step, :, chain], *found] == pytest.approx(list(map(float, expected)), abs=1e-7)


@pytest.mark.parametrize("shape", [2, 1])
def test_a_lattice_draws_each_leaf_in_proportion_to_its_weight_only_with_the_right_spacing(shape):
    weights, count, rng = np.array([0.3, 2, 0.05, 1, 7, 0.6]), 40_000, np.random.default_rng(0)
    sums = np.append(-np.inf, np.log(weights.cumsum()))
    inputs = placeholder(), placeholder()
    replacing = Evaluation(inputs, [replaces_draw(constant(sums[:-1]), constant(sums[1:]), *inputs)])
    (replaced,) = replacing(rng.random(count), rng.gamma(shape, 1, count))
    counts = np.bincount(len(weights) - 1 - replaced[::-1].argmax(axis=0))
    assert (stats.chisquare(counts, count * weights / weights.sum()).pvalue > 0.001) == (shape == 2)


always_the_last_leaf = fault("mcmc.nuts_tree:replaces_draw", lambda _, old, new, *lattice: new >= old)


@on_both_back_ends
def test_a_skewed_target_is_matched_unless_the_weights_of_the_leaves_are_ignored(backend, monkeypatch):
    heed_only_divergences(monkeypatch)  # with short steps, all the leaves weigh about the same
    truths = {"x.mean": 0.5, "x.variance": 0.5, "x.q95": stats.gamma.ppf(0.95, 0.5)}
    params = {"chains": 512, "iterations": 60, "burn_in": 30, "start": 1, "max_depth": 4}
    assert not misses(run("gamma(0.5, 1)", "nuts", {"backend": backend}, **params), truths)
    always_the_last_leaf(monkeypatch)
    assert clear_misses(run("gamma(0.5, 1)", "nuts", {"backend": backend}, **params), truths)


@needs_extra
def test_one_chain_tunes_itself_and_runs_to_its_aim():
    target = {"variables": ["x", "y", "z"], "log_density": "-abs(x / 100)^3 - (y - x)^4 - abs(z * 1000)"}
    summary = run(target, "no-u-turn", {"backend": "compiled"}, chains=1)
    assert not failures(summary) and not misses(summary, {"x.variance": 1e4 * 0.373282, "z.variance": 2e-6})
    assert min(each["ess"] for each in summary["estimates"].values()) >= 2000
    assert summary["results"]["mean_leapfrog_steps"] < 16


@pytest.mark.parametrize(
    ("method", "params"),
    [("gibbs", {"updates": {"x": "nuts"}}), ("kernel_cycle", {"kernels": [{"method": "NUTS"}]})],
)
def test_it_is_a_part_of_other_kernels(method, params, monkeypatch):
    truths, params = {"x:y": 0.8, "x.variance": 1}, params | {"chains": 128, "iterations": 100, "burn_in": 30}
    assert not misses(run(BIVARIATE, method, **params), truths)
    hot_momentum(monkeypatch)
    assert clear_misses(run(BIVARIATE, method, **params), truths)


@needs_extra
def test_large_energy_errors_shorten_the_step_on_a_banana_and_a_normal_has_none(monkeypatch):
    def steps(target, seeds):
        runs = (run(target, "nuts", {"backend": "compiled"}, iterations=20, seed=seed) for seed in seeds)
        return np.mean([summary["results"]["step_size"] for summary in runs])

    curved, normal = steps("banana", range(1, 5)), steps("ill_conditioned", [1])
    heed_only_divergences(monkeypatch)
    assert curved < 0.8 * steps("banana", range(1, 5))
    assert normal == steps("ill_conditioned", [1])


def test_a_wall_is_no_divergence():
    target = {"variables": ["a", "b", "c"], "density": "exp(-(a^2 + b^2 + c^2) / 2) * (a > b)"}
    summary = run(target, "nuts", chains=64, iterations=100, burn_in=40)
    assert not summary["results"]["divergences"] and not misses(summary, {"a.mean": np.pi**-0.5})


def test_depths_and_energies_are_kept_for_each_draw_and_summarised():
    sections = {"figures": {"dpi": 30, "only": ["trajectories"]}}
    summary = run(
        model("x[20] ~ normal(0, 1)"), "nuts", sections, True, chains=32, iterations=100, burn_in=30
    )
    results, extras = summary["results"], stored(summary, "extras")
    depths, steps, energies = (extras[f"statistics/{name}"] for name in ("tree_depth", "n_steps", "energy"))
    assert ((2.0 ** (depths - 1) <= steps) & (steps < 2.0**depths)).all()
    assert (depths.mean(), steps.mean()) == (results["mean_tree_depth"], results["mean_leapfrog_steps"])
    assert results["e_bfmi"] == pytest.approx(np.square(np.diff(energies)).mean() / energies.var(), rel=0.15)
    assert not results["max_depth_hits"] and not any("Warning" in note for note in summary["notes"])
    assert Path(summary["folder"], "figures", "trajectories.png").exists()


def test_a_funnel_as_written_and_a_low_max_depth_are_pointed_out():
    funnel = model("v ~ normal(0, 3); x[9] ~ normal(0, exp(v / 2))")
    summary = run(funnel, "nuts", reparameterize="off", max_depth=3, chains=32, iterations=100, burn_in=30)
    notes = " ".join(summary["notes"])
    assert "`max_depth` of 3" in notes and "E-BFMI" in notes
    assert stored(summary, "extras")["statistics/n_steps"].max() == 7


@on_both_back_ends
def test_each_member_reads_and_replaces_its_own_row_and_none_outside_the_matrix(backend):
    matrix, index, values = placeholder((3, 2)), placeholder(), placeholder((2,))
    _, filled = while_loop(
        lambda at: (at[0] + 1, ops.with_row(at[1], at[0], values)), (constant(0), matrix), index
    )
    assert len(filled.arguments[0].parameters.in_place.carried) == 1
    program = Evaluation(
        (matrix, index, values), [ops.row(matrix, index), ops.with_row(matrix, index, values), filled]
    )
    indices = np.array([2, 0, 1, 2, -1, 3, 0.5, np.nan, 7])
    if backend == "compiled":
        program.use_compiled(len(indices))
    matrices = np.random.default_rng(0).random((3, 2, len(indices)))
    given = matrices.copy()
    read, replaced, begun = program(given, indices, np.full((2, len(indices)), 5.0))
    rows = np.arange(3)[:, None, None]
    np.testing.assert_array_equal(read[:, :4], matrices[[2, 0, 1, 2], :, range(4)].T)
    assert np.isnan(read[:, 4:]).all()
    np.testing.assert_array_equal(replaced, np.where(rows == indices, 5, matrices))
    np.testing.assert_array_equal(begun, np.where(rows < indices, 5, matrices))
    np.testing.assert_array_equal(given, matrices)
