"""Rejection sampling: accept a proposal x with probability p(x) / (M q(x))."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.fields import SweepRange, Whole, positive, reading
from sampler_cli.config.keys import is_word
from sampler_cli.formula.backends.loop import Evaluation, Loop
from sampler_cli.formula.passes.exponential import exponential
from sampler_cli.mcmc.steps import step_records
from sampler_cli.methods.base import Block, Iterations, Method, Run, State, Streams
from sampler_cli.methods.direct.envelope import LARGEST_EXPONENT, Envelope
from sampler_cli.methods.proposal import LogRatio, Proposal, ProposalParams
from sampler_cli.methods.steps import RECORDED_STEPS, recorded_rows, with_steps
from sampler_cli.modes.approximation import weighted_sample
from sampler_cli.numerics.logspace import NEGLIGIBLE
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_FIGURE_KEYS = ("proposals/points", "proposals/accepted", "proposals/log_height")
_PLOTTED_PROPOSALS = 3000  # enough to fill the area under the envelope in the figure
_PROPOSALS_BEFORE_GIVING_UP = 1_000_000  # enough to tell that `samples` is out of reach
_LOG_ZERO = -1e300  # stands in for -inf, which would give NaN when subtracted from itself
# If the largest p / (M q) is within this factor of 1, those ratios and their squares can be summed.
_SUMMABLE = 1e80


class RejectionParams(ProposalParams):
    iterations: Iterations = Field(
        100_000,
        description=(
            "Number of proposals. If `samples` is set too, this is an upper limit, which applies only if you"
            " give it."
        ),
    )
    M: Annotated[
        float | Literal["auto"],
        reading(lambda value, constants: "auto" if is_word(value, "auto") else positive(value, constants)),
        SweepRange((0.1, 1, 10, 50, 120, 200, 1000)),
    ] = Field(
        "auto",
        description=(
            "The constant in p(x) <= M q(x), where p is the density as you wrote it, normalised or not."
            " `auto` finds the smallest valid value."
        ),
    )
    samples: Whole | None = Field(
        None, ge=1, description="Keep going until this many proposals are accepted."
    )

    @property
    def least_iterations(self) -> int:
        return min(self.samples or self.iterations, self.iterations)


class Rejection(Method[RejectionParams, DensityTarget]):
    summary = "Draws from a proposal q and keeps each point with probability p / (M q)."
    needs = "a density or a distribution"
    example = "bumps_rejection"
    params_type = RejectionParams
    has_independent_blocks = True
    results: ClassVar = {
        "M": "The bound that was used.",
        "M_star": "The smallest valid M, which is the maximum of p/q. Null if p/q is unbounded.",
        "log_M": "log M, for densities too large or small for a float.",
        "log_M_star": "log M*.",
        "log_z": "The log normalising constant, estimated from the mean of p/q.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    def __init__(self, target: DensityTarget, params: RejectionParams) -> None:
        super().__init__(target, params)
        self.proposal = Proposal(params.proposal, target)
        self.envelope = Envelope(target, self.proposal, params.M)
        self.has_own_goal = params.samples is not None
        self.is_capped = params.samples is None or "iterations" in params.model_fields_set
        self._log_ratio = LogRatio(target, self.proposal)
        self._use_bound(self.envelope.log_m)

    def _use_bound(self, log_m: float) -> None:
        self.envelope.log_m = log_m
        self.expected_rate = math.exp(min(weighted_sample(self.target).log_z - log_m, 0))
        self._alpha = Evaluation([self.target.point], [exponential(self._log_ratio.node - log_m)])

    def resuming(self, states: Sequence[State]) -> Self:
        if "log_m" in states[0]:
            self._use_bound(float(states[0]["log_m"]))
        return self

    @property
    def loops(self) -> list[Loop]:
        return [self._alpha]

    def seconds_in_loops(self, compiled: bool) -> float:
        needed = (self.params.samples or math.inf) / max(self.expected_rate, 1 / _SUMMABLE)
        return super().seconds_in_loops(compiled) * min(needed / self.iterations, 1)

    @property
    def iterations(self) -> int:
        return self.size if self.is_capped else limits.STEPS.value

    @property
    def expected_draws(self) -> float:
        return self.params.samples or self.iterations * self.expected_rate

    def resolved_params(self) -> dict[str, Any]:
        return self.params.model_dump(exclude_none=True, exclude=None if self.is_capped else {"iterations"})

    def start(self, rng: np.random.Generator) -> State:
        state = {
            "proposals": np.array(0),
            "accepted": np.array(0),
            "highest": np.array(-np.inf),
            "log_sums": np.full(2, -np.inf),
        }
        if self.envelope.is_auto and self.target.rations_calls:  # a longer run would find another M
            state["log_m"] = np.array(self.envelope.log_m)
        return state

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        points = self.proposal.draw(streams.moves, self.block_size)[:, :steps]
        (alpha,) = self._alpha(points)  # p / (M q)
        log_ratio = None
        if not 1 / _SUMMABLE < alpha.max() < _SUMMABLE:  # M is absurd, or a density is undefined
            log_ratio = self._log_ratio(points)
            alpha = np.exp(log_ratio - self.envelope.log_m)
        u = streams.acceptance.random(steps)
        accepted = np.flatnonzero(u < alpha)
        accepted = accepted[alpha[accepted] > 1 / _SUMMABLE]  # u can be 0, and alpha is never quite that
        if self.params.samples and len(accepted) >= (wanted := self.params.samples - int(state["accepted"])):
            accepted = accepted[:wanted]
            steps = int(accepted[-1]) + 1
        # p/q is summed in units of exp(log_unit), so that it neither overflows nor underflows.
        if log_ratio is None:
            log_unit = self.envelope.log_m
            ratios = alpha[:steps]
        else:
            log_unit = max(float(log_ratio[:steps].max()), _LOG_ZERO)
            ratios = np.exp(np.maximum(log_ratio[:steps] - log_unit, NEGLIGIBLE))
        own = {
            "proposals": np.array(steps),
            "accepted": np.array(len(accepted)),
            "highest": np.array(log_unit + math.log(ratios.max())),
            "log_sums": np.log([ratios.sum(), ratios @ ratios]) + log_unit * np.array([1, 2]),
        }
        first = {} if state["proposals"] else self._first_proposals(points, alpha[:steps], u, accepted)
        return own | first, {"points": points.take(accepted, axis=1)}

    def _first_proposals(self, points: Array, alpha: Array, u: Array, accepted: Array) -> State:
        """Return what the figures and `steps.csv` show of the first block."""
        shown = np.arange(min(_PLOTTED_PROPOSALS, len(alpha)))
        is_accepted = np.isin(shown, accepted)
        steps = shown[:RECORDED_STEPS]
        proposed = points[np.ix_(recorded_rows(self.target), steps)]
        alpha = np.where(alpha[steps] > 1 / _SUMMABLE, np.minimum(alpha[steps], 1), 0)
        return {
            "proposals/points": points[:2, shown],
            "proposals/accepted": is_accepted,
            "proposals/log_height": np.log(u[shown])
            + self.envelope.log_m
            + self.proposal.log_density(points[:, shown]),
            "first_steps": step_records(proposed[:0], proposed, alpha, u[steps], is_accepted[steps]),
        }

    def merged(self, state: State, own: State) -> State:
        joins = {"proposals": np.add, "accepted": np.add, "highest": np.maximum, "log_sums": np.logaddexp}
        return own | state | {name: join(state[name], own[name]) for name, join in joins.items()}

    def share_done(self, state: State) -> float:
        """Returns the fraction of `samples` accepted so far, or 1 to end a run that cannot reach them."""
        if self.params.samples is None:
            return 0.0
        accepted, proposals = int(state["accepted"]), int(state["proposals"])
        if proposals >= _PROPOSALS_BEFORE_GIVING_UP and not self.is_capped:
            # An upper confidence bound on the acceptance rate, about three standard errors high.
            optimistic_rate = min(
                10 * self.expected_rate, (accepted + 3 * math.sqrt(accepted) + 5) / proposals
            )
            if self.params.samples > optimistic_rate * self.iterations:
                return 1.0
        return accepted / self.params.samples

    def finish(self, run: Run) -> Result:
        state = run.state
        proposals, accepted = int(state["proposals"]), int(state["accepted"])
        log_m_star = max(self.envelope.supremum.log_ratio, float(state["highest"]))
        # Rejected proposals are not stored, so log Z comes from running sums of p/q and its square.
        log_mean, log_mean_square = state["log_sums"] - math.log(proposals)
        log_z_error = math.sqrt(
            max(math.expm1(min(log_mean_square - 2 * log_mean, LARGEST_EXPONENT)), 0) / proposals
        )
        check = self.envelope.check(log_m_star, accepted)
        wasteful = self.envelope.log_m > log_m_star + math.log(2)
        advice = (
            "Lower M towards M*, or raise" if wasteful else "Use a proposal closer to the target, or raise"
        )
        result = Result(
            Draws(run.data["points"][:, None], "independent"),
            proposals,
            accepted / proposals,
            results={
                "M": float(np.exp(self.envelope.log_m)) if self.params.M == "auto" else self.params.M,
                "M_star": float(np.exp(log_m_star)),
                "log_M": self.envelope.log_m,
                "log_M_star": log_m_star,
                "log_z": {
                    "value": float(log_mean) if log_mean > _LOG_ZERO / 10 else math.nan,
                    "mcse": log_z_error,
                },
            },
            checks=[check, *self._acceptance_checks(accepted, proposals)],
            extras={name: state[name] for name in _FIGURE_KEYS} | self.envelope.curves(),
            figures=("envelope",),
            advice=(
                f"{advice} `{'samples' if self.params.samples else 'iterations'}`."
                if check.passed
                else "Fix the envelope first."
            ),
        )
        return with_steps(result, self.target, state.get("first_steps"))

    def _acceptance_checks(self, accepted: int, proposals: int) -> list[Check]:
        wanted = self.params.samples or 1
        if accepted >= wanted:
            return []
        rate = accepted / proposals if accepted >= 10 else min(self.expected_rate, (accepted + 3) / proposals)
        short = f", short of the {wanted:,} samples asked for" if self.params.samples else ""
        message = (
            f"Only {accepted:,} of {proposals:,} proposals were accepted{short}: the acceptance rate is "
            f"{rate:.2g} or less. Lower M towards M*, use a proposal closer to the target, or use "
            "metropolis_hastings."
        )
        return [Check("acceptance", False, accepted, wanted, message)]
