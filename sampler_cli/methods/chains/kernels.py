"""The Metropolis-Hastings kernels: a Gaussian random walk, fixed or tuned, and any other proposal."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import RunError
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import substitute
from sampler_cli.formula.ops import placeholder
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains import tuning
from sampler_cli.methods.chains.base import Kernel, KernelReport, counted
from sampler_cli.methods.chains.walk import Walk, best_depth, looking_ahead, one_step, step_by_step
from sampler_cli.methods.proposal import Proposal
from sampler_cli.modes.search import initial_modes
from sampler_cli.result import Check
from sampler_cli.targets.density import DensityTarget

_MANY_VARIABLES = 30


def _log_uniforms(streams: Streams, steps: int, chains: int) -> Array:
    return -streams.verdicts.standard_exponential((steps, chains))


class MetropolisKernel(Kernel):
    target: DensityTarget
    walk: Walk

    @abstractmethod
    def noise(self, state: State, rng: np.random.Generator, steps: int, chains: int) -> Array:
        """Shaped (steps, size, chains), and drawn in that order."""

    def start(self, position: Array) -> State:
        return super().start(position) | {"recent_rate": np.array(0.1)}

    def run(self, state: State, position: Array, streams: Streams, steps: int) -> tuple[State, Array]:
        dimension, chains = position.shape
        noise = self.noise(state, streams.moves, steps, chains)
        log_u = _log_uniforms(streams, steps, chains)
        depth = min(best_depth(float(state["recent_rate"]), chains, dimension, self.walk.log_density), steps)
        if depth > 1:
            points, accepted = looking_ahead(self.walk, position, noise, log_u, depth)
        else:
            points, accepted = step_by_step(self.walk, position, noise, log_u)
        state = counted(state, log_u.size, accepted, log_u.size)
        return state | {"recent_rate": np.array((accepted + 0.5) / (log_u.size + 1))}, points

    def step(self, state: State, position: Array, streams: Streams) -> tuple[State, Array]:
        chains = position.shape[1]
        noise = self.noise(state, streams.moves, 1, chains)[0]
        position, accepted = one_step(self.walk, position, noise, _log_uniforms(streams, 1, chains)[0])
        return counted(state, chains, accepted, chains), position


def symmetry_check(gap: float) -> Check:
    """`gap` is the largest |log q(x' | x) - log q(x | x')|."""
    if gap < 1e-8:
        return Check(
            "symmetry", True, gap, 1e-8, "The proposal is symmetric, as the Metropolis rule assumes."
        )
    message = (
        "The proposal is not symmetric, and metropolis leaves out the Hastings correction, so the chains"
        " settle on the wrong distribution. Use metropolis_hastings."
    )
    return Check("symmetry", False, gap, 1e-8, message)


class RandomWalk(MetropolisKernel):
    """A fixed standard deviation for each variable as written. Discrete variables take rounded steps."""

    def __init__(self, target: DensityTarget, sigma: Array) -> None:
        self.target = target
        self.sigma = sigma
        self.walk = Walk(target.program, target.raise_fault)

    def noise(self, state: State, rng: np.random.Generator, steps: int, chains: int) -> Array:
        noise = rng.standard_normal((steps, self.target.dimension, chains))
        noise *= self.sigma[:, None]
        return _rounded(noise, self.target.discrete)

    def report(self, state: State, points: Array) -> KernelReport:
        rate = self.tally(state).acceptance_rate or 0
        if rate > 0.6:
            advice = f"With {rate:.0%} accepted, the steps are too short: raise `sigma_q`, or set it to auto."
        elif rate < 0.01:
            advice = f"With {rate:.2%} accepted, the steps are too long: lower `sigma_q`, or set it to auto."
        else:
            advice = (
                "Raise `iterations` and `burn_in`, or compare step sizes with `sampler sweep --param"
                " sigma_q`."
            )
        return KernelReport(advice)


def _rounded(noise: Array, discrete: Array) -> Array:
    if discrete.any():
        noise[:, discrete] = np.round(noise[:, discrete])
    return noise


class TunedWalk(MetropolisKernel):
    """Walks on the unconstrained scale, with a step that is learnt in burn-in and then frozen."""

    adapts = True

    def __init__(self, target: DensityTarget, names: Sequence[str]) -> None:
        self.target = target
        self.scale = scale = target.unconstrained
        self.walk = Walk(scale.program, lambda free: target.raise_fault(scale.constrain(free[:, None])[:, 0]))
        self.rows = np.concatenate([np.arange(scale.dimension)[scale.rows[name]] for name in names])
        self.moves_all = len(self.rows) == scale.dimension
        self._stays = ~np.isin(np.arange(target.dimension), target.rows_of(names))

    def start(self, position: Array) -> State:
        factor = initial_modes(self.target).factors[0]
        if not self.moves_all:  # the spread given the other variables
            factor = np.linalg.inv(np.linalg.qr(np.linalg.inv(factor)[:, self.rows], mode="r"))
        return super().start(position) | tuning.initial(factor)

    def noise(self, state: State, rng: np.random.Generator, steps: int, chains: int) -> Array:
        noise = own = state["step"] @ rng.standard_normal((steps, len(self.rows), chains))
        if not self.moves_all:
            noise = np.zeros((steps, self.scale.dimension, chains))
            noise[:, self.rows] = own
        return _rounded(noise, self.scale.discrete)

    def _as_written(self, free: Array, start: Array, position: Array) -> Array:
        """There and back may change the last digit, but what has not moved must repeat itself."""
        if self.scale.is_identity:
            return free
        stays = (free == start).all(axis=0) | self._stays.reshape(-1, *[1] * (free.ndim - 1))
        return np.where(stays, position, self.scale.constrain(free))

    def run(self, state: State, position: Array, streams: Streams, steps: int) -> tuple[State, Array]:
        start = self.scale.unconstrain(position)
        state, free = super().run(state, start, streams, steps)
        return state, self._as_written(free, start[:, :, None], position[:, :, None])

    def step(self, state: State, position: Array, streams: Streams) -> tuple[State, Array]:
        start = self.scale.unconstrain(position)
        state, free = super().step(state, start, streams)
        return state, self._as_written(free, start, position)

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        free = self.scale.unconstrain(points)
        state = tuning.updated(state, free[self.rows], progress)
        if progress < 1 or not self.target.is_continuous or not self.moves_all:
            return state
        return tuning.stretched(
            state,
            free,
            self.target.unconstrained_log_density,
            streams.moves,
            self.scale.program.work_per_point,
        )

    def report(self, state: State, points: Array) -> KernelReport:
        if len(self.rows) > _MANY_VARIABLES or not self.target.is_continuous:
            advice = (
                "A random walk is slow on so many variables, or on discrete ones. Use gibbs, or raise"
                " `iterations`."
            )
        else:
            advice = (
                "Raise `iterations` and `burn_in`. If the target has modes far apart, set `sigma_q` to about"
                " their distance."
            )
        return KernelReport(advice, {"sigma_q": np.linalg.norm(state["step"], axis=1).tolist()})


class ProposalKernel(MetropolisKernel):
    """Any proposal distribution, which may depend on the current point."""

    def __init__(self, target: DensityTarget, proposal: Proposal, hastings: bool) -> None:
        self.target = target
        self.hastings = hastings
        u, proposed = proposal.from_uniforms()
        self.noise_size = u.size
        other = placeholder(target.point.shape)
        forward = proposal.log_density_at(other)
        backward = substitute([forward], {target.point: other, other: target.point})[0]
        self._propose = Program([target.point, u], [proposed])
        self._correction = Program([target.point, other], [backward - forward])
        self.walk = Walk(target.program, target.raise_fault, self.propose)

    def noise(self, state: State, rng: np.random.Generator, steps: int, chains: int) -> Array:
        return rng.random((steps, self.noise_size, chains))

    def propose(self, current: Array, noise: Array) -> tuple[Array, Array | float]:
        proposed = self._propose(current, np.where(noise > 0, noise, 0.5))  # 0 stands for staying put
        self._require_defined(np.isnan(proposed.sum(axis=0)), current)
        return proposed, self.correction(current, proposed) if self.hastings else 0.0

    def correction(self, current: Array, proposed: Array) -> Array:
        values = self._correction(current, proposed)
        if values.max() < np.inf:
            return values
        # Where the target has no mass the way back may be undefined, and the move is rejected anyway.
        self._require_defined(np.isnan(values) & (self.target.program(proposed) > -np.inf), proposed)
        return np.where(values < np.inf, values, -np.inf)

    def _require_defined(self, undefined: Array, points: Array) -> None:
        if undefined.any():
            self.target.log_density(points[:, undefined])  # the target's own fault comes first
            raise RunError(
                f"The proposal is undefined at {self.target.describe(points[:, undefined.argmax()])}. "
                "Its parameters must be valid wherever the target has mass."
            )

    def report(self, state: State, points: Array) -> KernelReport:
        advice = (
            "Raise `iterations`, or change `proposal`: it must reach all of the target, with tails as heavy."
        )
        if self.hastings:
            return KernelReport(advice)
        rng = np.random.default_rng(0)
        here = rng.choice(points.reshape(len(points), -1), 2000, axis=1)
        there = self.propose(here, rng.random((self.noise_size, 2000)))[0]
        gaps = np.abs(self.correction(here, there))[self.target.program(there) > -np.inf]
        check = symmetry_check(float(gaps.max(initial=0)))
        return KernelReport(advice if check.passed else "Use metropolis_hastings.", checks=(check,))
