"""The Metropolis-Hastings kernels: what they share, a fixed Gaussian random walk, and any other proposal."""

from abc import abstractmethod
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import substitute
from sampler_cli.formula.ops import placeholder
from sampler_cli.mcmc.metropolis import Proposer, Walk, best_depth, looking_ahead, one_step, step_by_step
from sampler_cli.mcmc.proposals import independent_increments
from sampler_cli.mcmc.state import Shared
from sampler_cli.mcmc.steps import step_records
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import Counts, Kernel, KernelReport
from sampler_cli.methods.driver import streams_for
from sampler_cli.methods.proposal import Proposal
from sampler_cli.modes.starts import starting_points
from sampler_cli.result import Check
from sampler_cli.targets.density import DensityTarget

# Outside these acceptance rates a fixed step is plainly of the wrong size.
HIGH_ACCEPTANCE = 0.6
LOW_ACCEPTANCE = 0.01
FIRST_RATE = 0.1  # a guess, which affects only the speed of the first block
_TUNED_RATE = 0.25
_PILOT_CHAINS = 32  # with these steps, enough to tell a rate of 1% from one of 3%
_PILOT_STEPS = 64
_SYMMETRY_TOLERANCE = 1e-8  # allows for rounding
_SYMMETRY_TRIALS = 2000
_NO_RECORDS = np.empty(0)


class MetropolisState(Counts):
    recent_rate: Shared  # of acceptance, which chooses the depth of the look-ahead


AnyWalkState = TypeVar("AnyWalkState", bound=MetropolisState)


def _log_uniforms(streams: Streams, steps: int, chains: int) -> Array:
    return -streams.acceptance.standard_exponential((steps, chains))


class MetropolisKernel(Kernel[AnyWalkState]):
    target: DensityTarget
    walk: Walk
    records_steps = True

    @property
    def loops(self) -> list[Loop]:
        return [self.walk.loop]

    def seconds_per_step(self, batch: int, compiled: bool) -> float:
        plain = super().seconds_per_step(batch, compiled)
        if compiled:
            return plain
        return plain * best_depth(self._likely_rate(), batch, self.target.dimension, self.walk.log_density)[1]

    def _likely_rate(self) -> float:
        """The acceptance rate, on which the speed of look-ahead depends. Tuning aims at about this one."""
        return _TUNED_RATE

    @abstractmethod
    def noise(self, state: AnyWalkState, rng: np.random.Generator, steps: int, chains: int) -> Array:
        """Draw the proposals' random numbers, shaped (steps, size, chains) and in that order."""

    def _unconstrained(self, position: Array) -> Array:
        """Return the positions on the scale on which the kernel walks."""
        return position

    def _constrained(self, visited: Array, start: Array, position: Array) -> Array:
        """Transform points of the walk back. `start` is `position` on the walk's scale."""
        return visited

    def run(
        self, state: AnyWalkState, position: Array, streams: Streams, steps: int
    ) -> tuple[AnyWalkState, Array]:
        return self.run_recording(state, position, streams, steps, 0)[:2]

    def run_recording(
        self, state: AnyWalkState, position: Array, streams: Streams, steps: int, recorded: int
    ) -> tuple[AnyWalkState, Array, Array]:
        start = self._unconstrained(position)
        dimension, chains = start.shape
        noise = self.noise(state, streams.moves, steps, chains)
        log_u = _log_uniforms(streams, steps, chains)
        depth = min(best_depth(float(state.recent_rate), chains, dimension, self.walk.log_density)[0], steps)
        if depth > 1 and not self.walk.is_compiled and not self.walk.log_density.calls_user_code:
            visited, accepted, trials = looking_ahead(self.walk, start, noise, log_u, depth, recorded)
        else:
            visited, accepted, trials = step_by_step(self.walk, start, noise, log_u, recorded)
        points = self._constrained(visited, start[:, :, None], position[:, :, None])
        state = state.counted(log_u.size, accepted, log_u.size)
        state = replace(state, recent_rate=np.array((accepted + 0.5) / (log_u.size + 1)))
        if not recorded:
            return state, points, _NO_RECORDS
        path = np.column_stack([position[:, 0], points[:, 0, :recorded]])
        return state, points, self._records(start, path, trials, log_u[:recorded, 0])

    def step(self, state: AnyWalkState, position: Array, streams: Streams) -> tuple[AnyWalkState, Array]:
        return self._step(state, position, streams, False)[:2]

    def step_recording(
        self, state: AnyWalkState, position: Array, streams: Streams
    ) -> tuple[AnyWalkState, Array, Array]:
        return self._step(state, position, streams, True)

    def _step(
        self, state: AnyWalkState, position: Array, streams: Streams, is_recorded: bool
    ) -> tuple[AnyWalkState, Array, Array]:
        start = self._unconstrained(position)
        chains = start.shape[1]
        noise = self.noise(state, streams.moves, 1, chains)[0]
        log_u = _log_uniforms(streams, 1, chains)[0]
        visited, accepted, trials = one_step(self.walk, start, noise, log_u)
        moved = self._constrained(visited, start, position)
        records = _NO_RECORDS
        if is_recorded:
            path = np.column_stack([position[:, 0], moved[:, 0]])
            records = self._records(start, path, np.vstack(trials)[:, :1], log_u[:1])
        return state.counted(chains, accepted, chains), moved, records

    def _records(self, start: Array, path: Array, trials: Array, log_u: Array) -> Array:
        """Return the first chain's `step_records`, from its path and the trials that the loop recorded."""
        threshold, log_density = trials[-2:]
        accepted = ~(log_density < threshold)
        proposed = self._constrained(trials[:-2], start[:, :1], path[:, :1])
        # The threshold is log u above the log density at which the ratio would be 1.
        alpha = np.exp(np.fmin(log_density - threshold + log_u, 0))
        # A batch of another width may round differently, so an accepted point is taken from the draws.
        proposed = np.where(accepted, path[:, 1:], proposed)
        return step_records(path[:, :-1], proposed, alpha, np.exp(log_u), accepted)


class UntunedKernel(MetropolisKernel[MetropolisState]):
    state_type = MetropolisState

    def start(self, position: Array) -> MetropolisState:
        return MetropolisState.starting(recent_rate=np.array(FIRST_RATE))

    def _likely_rate(self) -> float:
        """From a short pilot run, whose seed is fixed so that the answer depends on the config alone."""
        streams = streams_for(0)
        try:
            position = starting_points(self.target, _PILOT_CHAINS, streams.moves)
            state = self.start(position)
            for _ in range(2):  # the first half is a burn-in
                state, points = self.run(state, position, streams, _PILOT_STEPS)
                position = points[:, :, -1]
        except (InvalidInput, RunError):  # the run itself reports it, if it meets it
            return FIRST_RATE
        return float(state.recent_rate)


def symmetry_check(gap: float) -> Check:
    """Judge a proposal by `gap`, the largest |log q(x' | x) - log q(x | x')|."""
    if gap < _SYMMETRY_TOLERANCE:
        message = "The proposal is symmetric, as the Metropolis rule assumes."
        return Check("symmetry", True, gap, _SYMMETRY_TOLERANCE, message)
    message = (
        "The proposal is not symmetric, and metropolis leaves out the Hastings correction, so the chains"
        " settle on the wrong distribution. Use metropolis_hastings."
    )
    return Check("symmetry", False, gap, _SYMMETRY_TOLERANCE, message)


class RandomWalk(UntunedKernel):
    """A fixed standard deviation for each constrained variable. Discrete variables take rounded steps."""

    def __init__(self, target: DensityTarget, sigma: Array) -> None:
        self.target = target
        self.sigma = sigma
        self.walk = Walk(target.program, target.excused)

    def noise(self, state: MetropolisState, rng: np.random.Generator, steps: int, chains: int) -> Array:
        return independent_increments(self.sigma, self.target.discrete, rng, steps, chains)

    def report(self, state: MetropolisState, points: Array) -> KernelReport:
        rate = self.totals(state).acceptance_rate or 0
        if rate > HIGH_ACCEPTANCE:
            advice = f"With {rate:.0%} accepted, the steps are too short: raise `sigma_q`, or set it to auto."
        elif rate < LOW_ACCEPTANCE:
            advice = f"With {rate:.2%} accepted, the steps are too long: lower `sigma_q`, or set it to auto."
        else:
            advice = (
                "Raise `iterations` and `burn_in`, or compare step sizes with `sampler sweep --param"
                " sigma_q`."
            )
        return KernelReport(advice)


class ProposalKernel(UntunedKernel):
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
        proposer = Proposer(self._propose, self._correction if hastings else None, self.propose)
        self.walk = Walk(target.program, target.excused, proposer)

    def noise(self, state: MetropolisState, rng: np.random.Generator, steps: int, chains: int) -> Array:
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

    def report(self, state: MetropolisState, points: Array) -> KernelReport:
        advice = (
            "Raise `iterations`, or change `proposal`: it must cover the target, with tails at least as"
            " heavy."
        )
        if self.hastings:
            return KernelReport(advice)
        rng = np.random.default_rng(0)
        here = rng.choice(points.reshape(len(points), -1), _SYMMETRY_TRIALS, axis=1)
        there = self.propose(here, rng.random((self.noise_size, _SYMMETRY_TRIALS)))[0]
        gaps = np.abs(self.correction(here, there))[self.target.program(there) > -np.inf]
        check = symmetry_check(float(gaps.max(initial=0)))
        return KernelReport(advice if check.passed else "Use metropolis_hastings.", checks=(check,))
