"""For each method: a run, its exact answer, and a fault that turns it into a wrong sampler."""

import importlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from harness import needs_extra
from scipy import stats


class Case(NamedTuple):
    target: object
    method: str
    params: dict
    truths: dict
    fault: Callable
    sections: dict | None = None


def fault(path, change):
    """Replaces a function or method, named from the package down, by `change(original, *arguments)`."""

    def apply(monkeypatch):
        module, _, rest = path.partition(":")
        *owners, name = rest.split(".")
        owner = importlib.import_module(f"sampler_cli.{module}")
        for step in owners:
            owner = getattr(owner, step)
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *arguments, **named: change(original, *arguments, *named.values())
        )

    return apply


def moments(frozen, name="x"):
    return {f"{name}.mean": frozen.mean(), f"{name}.variance": frozen.var(), f"{name}.q95": frozen.ppf(0.95)}


MIXTURE = {"x.mean": 1.8, "y.variance": 6.76, "x:y": 5.22 / 6.76}
_MASSES = np.array([0.3 * math.sqrt(math.pi), 0.7 * math.sqrt(0.3 * math.pi)])
_MEAN = _MASSES @ [0.3, 2] / _MASSES.sum()
BUMPS = {"x.mean": _MEAN, "x.variance": _MASSES @ [0.3**2 + 0.5, 2**2 + 0.15] / _MASSES.sum() - _MEAN**2}
GAMMA = moments(stats.gamma(3, scale=0.5))

accepts_too_readily = fault("methods.chains.kernels:_log_uniforms", lambda draw, *given: 1.3 * draw(*given))

uneven_design = fault("numerics.designs:Design.uniforms", lambda uniforms, *given: uniforms(*given) ** 1.01)
EXP_SUM = {"quantities": {"f": "exp(sum(x))"}}

CASES = {
    "inversion in closed form": Case(
        "gamma(3, 2)",
        "inverse_transform",
        {},
        GAMMA,
        fault(
            "exact.named:DistributionMarginal.quantile", lambda quantile, self, p: quantile(self, p * 0.99)
        ),
    ),
    "numerical inversion": Case(
        "two_bumps",
        "inverse_transform",
        {},
        BUMPS,
        fault("numerics.inversion:InverseCdf.__call__", lambda invert, self, u: invert(self, u**1.05)),
    ),
    "inversion of Sobol points": Case(
        "gamma(3, 2)", "inverse_transform", {"design": "sobol", "iterations": 8192}, GAMMA, uneven_design
    ),
    "ancestral Sobol points": Case(
        {"model": "x[4] ~ uniform(0, 1)"},
        "ancestral",
        {"design": "sobol", "iterations": 8192},
        {"f.mean": (math.e - 1) ** 4, "x[3].q95": 0.95},
        uneven_design,
        EXP_SUM,
    ),
    "ancestral Latin hypercube": Case(
        {"model": "x[4] ~ uniform(0, 1)"},
        "ancestral",
        {"design": "latin_hypercube", "iterations": 8192},
        {"f.mean": (math.e - 1) ** 4, "x[3].mean": 0.5},
        uneven_design,
        EXP_SUM,
    ),
    "weighted Sobol points": Case(
        "two_bumps",
        "importance",
        {"proposal": "student_t(4, 1, 2)", "design": "sobol", "iterations": 8192},
        BUMPS | {"log_z": math.log(_MASSES.sum() / 1.2113)},
        uneven_design,
    ),
    "rank correlations": Case(
        {"model": "x[2] ~ uniform(0, 1)", "rank_correlations": [["x[0]", "x[1]", 0.6]]},
        "ancestral",
        {},
        {"x[0]:x[1]": 0.6, "x[1].variance": 1 / 12},
        # Spearman's correlation is taken for that of the normal scores.
        fault(
            "models.copula:_normal_correlations",
            lambda convert, *given: 6 / np.pi * np.arcsin(convert(*given) / 2),
        ),
    ),
    "Sobol indices": Case(
        {"model": "a ~ uniform(-pi, pi)\nb ~ uniform(-pi, pi)\nc ~ uniform(-pi, pi)"},
        "sensitivity",
        {"output": "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)", "iterations": 8192},
        {
            "results.first_order.a": 0.31390519,
            "results.first_order.b": 0.44241114,
            "results.first_order.c": 0,
            "results.total.a": 0.55758886,
            "results.total.c": 0.24368366,
        },
        fault("methods.sensitivity.indices:Decomposition.first_order", lambda _, self, mix: self.total(mix)),
    ),
    "rejection": Case(
        "two_bumps",
        "rejection",
        {"proposal": "normal(1.4, 1.2)", "M": 2.5},
        BUMPS | {"log_z": math.log(_MASSES.sum() / 1.2113)},
        fault("methods.proposal:Proposal.log_ratio", lambda ratio, self, log_p: ratio(self, 0.9 * log_p)),
    ),
    "rejection in the plane": Case(
        "two_gaussians",
        "rejection",
        {"proposal": "uniform(-10, 10)", "iterations": 1_000_000},
        MIXTURE | {"log_z": 0},
        fault(
            "methods.direct.envelope:largest_ratio",
            lambda largest, *given: largest(*given)._replace(log_ratio=3.5),
        ),
    ),
    "random walk with look-ahead": Case(
        "two_gaussians",
        "metropolis_hastings",
        {"sigma_q": 6, "chains": 16, "iterations": 40_000, "start": [-9, 9]},
        MIXTURE,
        accepts_too_readily,
    ),
    "tuned walk with a bound": Case(
        "gamma(3, 2)", "metropolis_hastings", {"iterations": 3000}, GAMMA, accepts_too_readily
    ),
    "asymmetric proposal": Case(
        "gamma(3, 2)",
        "metropolis_hastings",
        {"proposal": "lognormal(log(x), 0.8)", "iterations": 2000},
        GAMMA,
        fault(
            "methods.proposal:Proposal.log_density_at",
            lambda log_density, *given: 0 * log_density(*given),
        ),
    ),
    "independence proposal": Case(
        "two_bumps",
        "metropolis_hastings",
        {"proposal": "student_t(4, 1, 1.5)", "iterations": 2000},
        BUMPS,
        fault(
            "methods.chains.kernels:ProposalKernel.correction", lambda correction, *given: -correction(*given)
        ),
    ),
    "metropolis": Case(
        "two_bumps",
        "metropolis",
        {"proposal": "uniform(x - 3, x + 3)", "iterations": 3000},
        BUMPS,
        accepts_too_readily,
    ),
}

NORMAL = moments(stats.norm(3, 2))
PLANE = (
    "multivariate_normal([1, 2], [[1, 0.8], [0.8, 2]])",
    {"x[0].mean": 1, "x[1].variance": 2, "x[0]:x[1]": 0.8 / 2**0.5},
)
WIDE = {"proposal": "student_t(4, 1, 1.5)"}
tempered_weights = fault("methods.proposal:Proposal.log_ratio", lambda ratio, *given: 0.85 * ratio(*given))
flattened_resampling = fault(
    "methods.weighted.sir:resampled", lambda pick, weights, *rest: pick(weights**0.7, *rest)
)
lopsided_table = fault(
    "methods.chains.finite:TableKernel.__init__",
    lambda build, self, chances, *rest: build(self, chances * np.linspace(1, 1.3, chances.shape[1]), *rest),
)


def _stretched_normals(form, rng, pairs):
    uniforms, kept, normals = form(rng, pairs)
    return uniforms, kept, 1.02 * normals


CASES |= {
    "lcg": Case(
        "uniform(0, 1)",
        "lcg",
        {"a": 48271, "m": "2^31 - 1"},
        moments(stats.uniform()),
        fault(
            "numerics.congruential:Recurrence.after_each",
            lambda step, self, x: step(self, x) & np.uint64(~(1 << 26) % 2**64),
        ),
    ),
    "discrete inversion": Case(
        "poisson(4)",
        "inverse_transform",
        {},
        {"x.mean": 4, "x.variance": 4},
        fault(
            "numerics.bisection:by_table",
            lambda search, curve, levels, lowest: search(curve, levels * 1.05, lowest),
        ),
    ),
    "transform": Case(
        "gamma(3, 2)",
        "transform",
        {"base": {"u": "uniform(zeros(3), 1)"}, "map": {"x": "-sum(log(u)) / 2"}},
        GAMMA,
        fault("methods.proposal:Proposal.draw", lambda draw, *given: draw(*given) * 0.98),
    ),
    "polar Box-Muller": Case(
        "normal(3, 2)",
        "box_muller",
        {},
        NORMAL,
        fault("methods.direct.box_muller:_polar", _stretched_normals),
    ),
    "basic Box-Muller": Case(
        PLANE[0],
        "box_muller",
        {"form": "basic"},
        PLANE[1],
        fault("methods.direct.box_muller:_basic", _stretched_normals),
    ),
    "adaptive rejection": Case(
        "gamma(3, 2)",
        "adaptive_rejection",
        {},
        GAMMA,
        fault("numerics.hull:TangentHull.below", lambda below, self, x: np.full(x.shape, np.inf)),
    ),
    "grid": Case(
        "two_gaussians",
        "grid",
        {"points": 100},
        MIXTURE | {"log_z": 0},
        fault(
            "methods.weighted.midpoint_rule:MidpointRule.axes",
            lambda axes, *given: [(nodes, 1.01 * width) for nodes, width in axes(*given)],
        ),
    ),
    "plain importance": Case("two_bumps", "importance", WIDE, BUMPS, tempered_weights),
    "self-normalised importance": Case(
        {"log_density": "-(x - 3)^2 / 8 - 2000"},
        "importance",
        {"proposal": "student_t(4, 2, 3)"},
        NORMAL | {"log_z": math.log(8 * math.pi) / 2 - 2000},
        tempered_weights,
    ),
    "aimed importance": Case(
        "normal(0, 1)",
        "importance",
        {"proposal": "exponential(6, lower=6)"},
        {"far.mean": stats.norm.sf(6)},
        fault("methods.proposal:Proposal.log_ratio", lambda ratio, *given: ratio(*given) + 0.01),
        {"quantities": {"far": "x > 6"}, "report": ["far"]},
    ),
    "systematic resampling": Case("two_bumps", "sir", WIDE, BUMPS, flattened_resampling),
    "multinomial resampling": Case(
        "two_bumps",
        "sir",
        WIDE | {"resampling": "multinomial", "samples": 300_000},
        BUMPS,
        flattened_resampling,
    ),
    "markov chain": Case(
        {"transition_matrix": [[0.9, 0.1], [0.5, 0.5]], "states": ["dry", "wet"]},
        "markov_chain",
        {"iterations": 3000},
        {"state.wet": 1 / 6},
        lopsided_table,
    ),
    "finite Metropolis-Hastings": Case(
        {"probabilities": [2, 3, 5]},
        "metropolis_hastings",
        {"iterations": 3000, "proposal_matrix": [[0.1, 0.8, 0.1], [0.3, 0.3, 0.4], [0.7, 0.2, 0.1]]},
        {"state.0": 0.2, "state.1": 0.3, "state.2": 0.5},
        lopsided_table,
    ),
    "walk on the whole numbers": Case(
        "poisson(30)",
        "metropolis_hastings",
        {"iterations": 3000},
        {"x.mean": 30, "x.variance": 30},
        accepts_too_readily,
    ),
    "walk on a simplex": Case(
        "dirichlet([1, 2, 5])",
        "metropolis_hastings",
        {"iterations": 3000},
        moments(stats.beta(2, 6), "x[1]"),
        accepts_too_readily,
    ),
}


def model(text, **data):
    return {"model": text.replace("; ", "\n"), "data": data}


SHORT = {"iterations": 600, "burn_in": 100, "chains": 64}
# With this conjugate prior the mean's posterior is a Student t, and the variance's an inverse gamma.
NORMAL_MODEL = model(
    "v ~ inverse_gamma(3, 2); m ~ normal(0, sqrt(v)); y ~ normal(m, sqrt(v))", y=[1, 2, 3, 2.5, 1.5, 4]
)
NORMAL_POSTERIOR = moments(stats.invgamma(6, scale=7.25), "v") | moments(
    stats.t(12, 2, math.sqrt(7.25 / 42)), "m"
)
BIVARIATE = {"variables": ["x", "y"], "mixture": [{"mean": [0, 0], "covariance": [[1, 0.8], [0.8, 1]]}]}
KERNELS = [{"method": "metropolis_hastings", "params": {"sigma_q": sigma}} for sigma in (0.5, 6)]


def _with_stale_values(sweep, self, step_part, position, rng):
    moved = position.copy()
    for number, update in enumerate(self.updates):
        own = step_part(number, position, slice(None))
        moved[update.rows] = own[update.rows]
    return moved


def _tempered(given, self, position):
    density = given(self, position)
    return lambda free: 0.8 * density(free)


def _with_light_tails(given, self, position):
    density = given(self, position)
    return lambda free: density(free) - np.maximum(np.abs(free) - 2, 0)


stale_values = fault("methods.chains.composite:Cycle.sweep", _with_stale_values)
tempered_conditional = fault("methods.conditional.coordinates:Coordinates.given", _tempered)
lenient_step = fault(
    "methods.chains.kernels:one_step",
    lambda step, walk, position, noise, log_u: step(walk, position, noise, 1.5 * log_u),
)
stretched_draws = fault(
    "methods.conditional.direct:DistributionUpdate._drawn",
    lambda draw, self, position, rng: 1.05 * draw(self, position, rng),
)

CASES |= {
    "tuned walk on a model": Case(
        NORMAL_MODEL, "metropolis_hastings", {"iterations": 3000}, NORMAL_POSTERIOR, accepts_too_readily
    ),
    "gibbs uses the newest values": Case(
        BIVARIATE, "gibbs", SHORT, {"x:y": 0.8, "x.variance": 1}, stale_values
    ),
    "random scan": Case(NORMAL_MODEL, "gibbs", SHORT | {"scan": "random"}, NORMAL_POSTERIOR, stretched_draws),
    "given conditionals": Case(
        NORMAL_MODEL,
        "gibbs",
        SHORT
        | {
            "conditionals": (
                "m ~ normal(sum(y) / 7, sqrt(v / 7))\nv ~ inverse_gamma(6.5, 2 + (m^2 + sum((y - m)^2)) / 2)"
            )
        },
        NORMAL_POSTERIOR,
        stretched_draws,
    ),
    "enumeration": Case(
        model("z[3] ~ bernoulli(0.3); y ~ normal(2 * z, 1)", y=[1, 0, 2]),
        "gibbs",
        SHORT,
        {f"z[{i}].mean": 1 / (1 + 7 / 3 * math.exp(2 - 2 * y)) for i, y in enumerate([1, 0, 2])},
        tempered_conditional,
    ),
    "slice": Case(NORMAL_MODEL, "slice", SHORT, NORMAL_POSTERIOR, tempered_conditional),
    "slice on the whole numbers": Case(
        "poisson(4)", "slice", SHORT, {"x.mean": 4, "x.variance": 4}, tempered_conditional
    ),
    "slice on a simplex": Case(
        "dirichlet([1, 2, 5])",
        "slice",
        SHORT | {"iterations": 300},
        moments(stats.beta(2, 6), "x[1]"),
        tempered_conditional,
    ),
    "slice on an ordered vector": Case(
        model("x[3] ~ uniform(0, 1, ordered=true)"),
        "slice",
        SHORT | {"iterations": 300},
        moments(stats.beta(1, 3), "x[0]") | moments(stats.beta(2, 2), "x[1]"),
        tempered_conditional,
    ),
    "arms": Case("two_bumps", "arms", SHORT, BUMPS, tempered_conditional),
    "arms on heavy tails": Case(
        "student_t(6)",
        "arms",
        SHORT | {"burn_in": 0, "iterations": 1500},
        {"x.variance": 1.5, "x.q95": stats.t.ppf(0.95, 6)},
        fault("methods.conditional.coordinates:Coordinates.given", _with_light_tails),
    ),
    "kernel mixture": Case(
        "two_gaussians",
        "kernel_mixture",
        {"kernels": KERNELS, "chains": 256, "iterations": 4000, "burn_in": 3000},
        MIXTURE,
        lenient_step,
    ),
    "kernel cycle on parts": Case(
        NORMAL_MODEL,
        "kernel_cycle",
        SHORT
        | {
            "iterations": 1500,
            "kernels": [
                {"method": "metropolis_hastings", "variables": ["m"]},
                {
                    "method": "metropolis_hastings",
                    "variables": ["v"],
                    "params": {"proposal": "lognormal(log(v), 0.7)"},
                },
            ],
        },
        NORMAL_POSTERIOR,
        lenient_step,
    ),
    "ancestral": Case(
        model("rate ~ gamma(3, 2); n ~ poisson(rate)"),
        "ancestral",
        {},
        {"n.mean": 1.5, "n.variance": 2.25, "rate:n": 3**-0.5},
        fault(
            "numerics.variates:poisson", lambda draw, rng, size, rate: draw(rng, size, rng.permutation(rate))
        ),
    ),
}


def network(**evidence):
    """A small one, whose node `wet` is `rain` or `hose`."""
    nodes = {
        "rain": {"states": ["yes", "no"], "table": [0.2, 0.8]},
        "hose": {
            "states": ["on", "off"],
            "parents": ["rain"],
            "table": {"yes": [0.1, 0.9], "no": [0.5, 0.5]},
        },
        "wet": {
            "states": ["yes", "no"],
            "parents": ["rain", "hose"],
            "table": {"no, off": [0, 1], "default": [1, 0]},
        },
        "slip": {"states": ["yes", "no"], "parents": ["wet"], "table": {"yes": [0.6, 0.4], "no": [0.1, 0.9]}},
    }
    return {"network": nodes, "evidence": evidence}


SLIPPED = {"rain.yes": 0.3, "wet.yes": 0.9, "hose.on": 0.63}
FACTORS = {
    "factors": [
        {"over": ["a", "b"], "table": [[4, 1], [2, 3]]},
        {"over": ["b", "c"], "table": [[1, 2, 5], [3, 1, 1]]},
        {"over": ["c", "a"], "table": [[2, 1], [1, 1], [1, 6]]},
    ]
}
LIFETIMES = model(
    "rate ~ gamma(1, 1); t ~ exponential(rate, right_censored=on)", t=[1, 2, 3, 5, 5], on=[0, 0, 0, 1, 1]
)
_RING = np.cosh(0.5) ** 5 + np.sinh(0.5) ** 5


def _unweighted(forward, self, count, rng, *rest):
    states, log_weights = forward(self, count, rng, *rest)
    return states, 0.8 * log_weights


def _shuffled_root(forward, self, count, rng):
    states, log_weights = forward(self, count, rng)
    states[0] = rng.permutation(states[0])
    return states, log_weights


def _hotter(build, self, *given):
    build(self, *given)
    self._probability_up = 0.02 + 0.96 * self._probability_up


CASES |= {
    "ancestral on a network": Case(
        network(),
        "ancestral",
        {},
        {"slip.yes": 0.4, "both.mean": 0.02},
        fault("targets.network:NetworkTarget.forward", _shuffled_root),
        {"quantities": {"both": "rain and hose == on"}},
    ),
    "logic sampling": Case(
        network(slip="yes"),
        "logic_sampling",
        {},
        SLIPPED | {"evidence_probability": 0.4},
        fault("targets.network:NetworkTarget.forward", _shuffled_root),
    ),
    "likelihood weighting": Case(
        network(slip="yes"),
        "likelihood_weighting",
        {},
        SLIPPED | {"evidence_probability": 0.4},
        fault("targets.network:NetworkTarget.forward", _unweighted),
    ),
    "likelihood weighting on a model": Case(
        LIFETIMES,
        "likelihood_weighting",
        {},
        moments(stats.gamma(4, scale=1 / 17), "rate") | {"evidence_probability": 6 / 17**4},
        fault("targets.density:DensityTarget.log_density", lambda density, self, x: 0.9 * density(self, x)),
    ),
    "gibbs with a block": Case(
        network(slip="yes"),
        "gibbs",
        SHORT,
        SLIPPED,
        fault(
            "numerics.elimination:Elimination.forward",
            lambda forward, self, tables: forward(self, [0.8 * table for table in tables]),
        ),
    ),
    "gibbs by colours": Case(
        FACTORS,
        "gibbs",
        SHORT,
        {"a.1": 24 / 35, "c.2": 99 / 140},
        fault("numerics.colouring:ColourUpdate.__call__", lambda update, *given: update(*given, 0.8)),
    ),
    "ising ring with an odd side": Case(
        {"ising": {"shape": [5], "coupling": 0.5}},
        "gibbs",
        SHORT,
        {"energy.mean": -np.sinh(0.5) * np.cosh(0.5) * (np.cosh(0.5) ** 3 + np.sinh(0.5) ** 3) / _RING},
        fault("methods.chains.ising:IsingKernel.__init__", _hotter),
    ),
    "data augmentation": Case(
        LIFETIMES,
        "data_augmentation",
        SHORT,
        moments(stats.gamma(4, scale=1 / 17), "rate") | {"t[3].mean": 5 + 17 / 3},
        stretched_draws,
    ),
    "mcem": Case(
        LIFETIMES,
        "mcem",
        {"estimate": ["rate"], "tolerance": 0.01},
        {"rate.mean": 3 / 17, "rate.se": math.sqrt(3) / 17},
        stretched_draws,
    ),
}

SKEWED = [1, 2, 2, 3, 5, 8, 13, 21]
CASES |= {
    "bootstrap": Case(
        {"table": {"y": SKEWED}},
        "bootstrap",
        {"statistic": "mean(y)"},
        {"results.statistic.variance": np.var(SKEWED) / 8, "statistic.mean": np.mean(SKEWED)},
        fault("methods.resampling.design:Design.drawn", lambda draw, *given: draw(*given)[:, 1:]),
    ),
    "jackknife": Case(
        {"table": {"y": SKEWED}},
        "jackknife",
        {"statistic": "mean((y - mean(y))^2)"},
        {"results.statistic.bias": -np.var(SKEWED, ddof=1) / 8},
        fault("methods.resampling.leave_one_out:LeaveOneOut.bias", lambda bias, *given: bias(*given) * 8 / 7),
    ),
    "rebalance": Case(
        {"table": {"kind": ["common"] * 1800 + ["rare"] * 200}},
        "rebalance",
        {"response": "kind", "M": 4},
        {"acceptance_rate": 0.35},
        fault(
            "methods.resampling.undersampling:Undersampling.density",
            lambda density, *given: density(*given) ** 4,
        ),
    ),
}


hot_momentum = fault("mcmc.hmc:standard_momentum", lambda draw, *given: 1.4 * draw(*given))
uneven_base = fault(
    "methods.tempering.path:Path.drawn",
    lambda _, self, count, rng: self.points(0.7 * self.base.draw(count, rng)),
)
FLOWING = {"iterations": 300, "burn_in": 60, "chains": 64}
THREE_UNKNOWNS = model("m[3] ~ normal(0, 2); y ~ normal(m, 1)", y=[1, 2, 6])
THREE_POSTERIORS = moments(stats.norm(4.8, 0.8**0.5), "m[2]") | {
    "log_z": stats.norm.logpdf([1, 2, 6], 0, 5**0.5).sum()
}
CASES |= {
    "hmc": Case("gamma(3, 2)", "hmc", FLOWING, GAMMA, hot_momentum),
    "hmc within gibbs": Case(
        BIVARIATE, "gibbs", FLOWING | {"updates": {"x": "hmc"}}, {"x:y": 0.8, "x.variance": 1}, hot_momentum
    ),
    "hmc in a mixture": Case(
        "gamma(3, 2)",
        "kernel_mixture",
        FLOWING | {"kernels": [{"method": "hmc", "weight": 3}, KERNELS[0]]},
        GAMMA,
        hot_momentum,
    ),
    "nuts": Case("gamma(3, 2)", "nuts", FLOWING | {"iterations": 200}, GAMMA, hot_momentum),
    "parallel tempering": Case(
        "two_gaussians",
        "parallel_tempering",
        {"base": "wide", "iterations": 600, "burn_in": 150, "chains": 32},
        MIXTURE | {"log_z": 0},
        fault(
            "methods.tempering.ladder:Ladder._swap_order",
            lambda order, self, gains, *rest: order(self, gains + 0.3, *rest),
        ),
    ),
    "tempering along gradients": Case(
        THREE_UNKNOWNS,
        "parallel_tempering",
        {"iterations": 256, "burn_in": 50, "chains": 32},
        THREE_POSTERIORS,
        uneven_base,
    ),
    "smc from the prior": Case(
        THREE_UNKNOWNS,
        "smc",
        {},
        THREE_POSTERIORS,
        fault("mcmc.resampling:systematic", lambda pick, logs, rng: pick(0.9 * logs, rng)),
    ),
    "smc's moves": Case(
        THREE_UNKNOWNS,
        "smc",
        {},
        THREE_POSTERIORS,
        fault("methods.tempering.path:Path._proposal", lambda propose, *given: (propose(*given)[0], 0)),
    ),
    "smc across modes": Case("two_gaussians", "smc", {"base": "wide"}, MIXTURE | {"log_z": 0}, uneven_base),
    "ensemble": Case(
        THREE_UNKNOWNS,
        "ensemble",
        {"iterations": 1000},
        moments(stats.norm(4.8, 0.8**0.5), "m[2]"),
        fault("mcmc.ensemble:independence", lambda propose, *given: (propose(*given)[0], 0)),
    ),
    "subset simulation": Case(
        {"model": "x[3] ~ exponential(1)"},
        "subset_simulation",
        {"event": "sum(x) > 16"},
        {"probability": stats.gamma(3).sf(16)},
        fault("methods.rare.levels:crank_nicolson", lambda propose, *given: 0.97 * propose(*given)),
    ),
    "auto": Case(
        THREE_UNKNOWNS, "auto", {"iterations": 200}, moments(stats.norm(4.8, 0.8**0.5), "m[2]"), hot_momentum
    ),
}

_WITH_LOOPS = [
    "rejection",
    "importance",
    "sir",
    "metropolis_hastings",
    "metropolis",
    "hmc",
    "nuts",
    "parallel_tempering",
    "smc",
    "auto",
]
COMPILED = {
    name: case._replace(sections=(case.sections or {}) | {"backend": "compiled"})
    for name, case in CASES.items()
    if (case.method in _WITH_LOOPS or name.startswith("hmc ")) and not name.startswith("finite")
}


def on_both_backends(is_thorough=False):
    """Runs a test on every case, and again compiled: each case that has loops, or one for each method."""
    names = COMPILED if is_thorough else {case.method: name for name, case in COMPILED.items()}.values()
    plain = [pytest.param(case, id=name) for name, case in CASES.items()]
    compiled = [pytest.param(COMPILED[name], id=f"{name}, compiled", marks=needs_extra) for name in names]
    return pytest.mark.parametrize("case", plain + compiled)
