"""The envelope M q(x) of rejection sampling: its constant M, and the check that it covers p(x)."""

import math
from contextlib import suppress
from typing import Literal

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.calls import BudgetSpent
from sampler_cli.exact.curves import line_of_view
from sampler_cli.methods.direct.largest_ratio import largest_ratio
from sampler_cli.methods.proposal import Proposal
from sampler_cli.modes.approximation import mass_outside_box, weighted_sample
from sampler_cli.result import Check
from sampler_cli.targets.density import DensityTarget

LARGEST_EXPONENT = 700  # exp overflows a little above it
# Added to log M, in case the search stopped short of the maximum. That of a user's function is rougher.
_AUTO_MARGIN = 1e-3
_RATIONED_MARGIN = 0.05
_ROUNDING = 1e-4  # an M this far below M* is M* typed to five digits
_MOST_MISSED = 1e-3  # of the target's mass, outside the proposal's support
_RATIONED_CURVE_POINTS = 25  # for a user's function


class Envelope:
    def __init__(self, target: DensityTarget, proposal: Proposal, m: float | Literal["auto"]) -> None:
        self.target = target
        self.proposal = proposal
        self.supremum = largest_ratio(target, proposal)
        self.is_auto = m == "auto"
        if m == "auto":
            candidates = self.supremum.log_ratio, self.supremum.log_typical, 0.0
            margin = _RATIONED_MARGIN if target.rations_calls else _AUTO_MARGIN
            self.log_m = next(filter(math.isfinite, candidates)) + margin
        else:
            self.log_m = math.log(m)

    def _mass_outside(self) -> float:
        """Estimates the fraction of the target's mass that lies outside the proposal's support."""
        sample = weighted_sample(self.target)
        lower, upper = self.proposal.bounds
        in_box = ((sample.points >= lower[:, None]) & (sample.points <= upper[:, None])).all(axis=0)
        in_holes = sample.weights[in_box & (self.proposal.log_density(sample.points) == -np.inf)].sum()
        return min(mass_outside_box(self.target, lower, upper) + float(in_holes), 1.0)

    def check(self, log_m_star: float, draws: int) -> Check:
        missed = self._mass_outside()
        location = self.target.describe(self.supremum.point)
        m, m_star = _format_exp(self.log_m), _format_exp(log_m_star)
        problems = []
        # A miss is harmless if a correct sampler would put less than one draw there.
        if missed > min(_MOST_MISSED, 1 / max(draws, 1)):
            problems.append(
                f"The proposal misses {100 * missed:.3g}% of the target's mass, which no draw can reach. "
                "Widen the proposal."
            )
        if log_m_star == math.inf and self.supremum.at_pole:
            problems.append(
                f"p/q is unbounded near {location}, so no M is large enough. Use a proposal with as much mass"
                " there."
            )
        elif log_m_star == math.inf:
            problems.append(
                "The proposal's tails are lighter than the target's: p/q is unbounded, so no M is large"
                " enough. Use a proposal with heavier tails, such as student_t or cauchy."
            )
        elif self.log_m < log_m_star - _ROUNDING:
            other_way = "" if self.is_auto else ", or to auto"
            problems.append(
                f"M = {m} is below M* = {m_star}, so M q(x) dips under p(x), most of all at {location},"
                f" and the draws there are too few. Set M to at least {m_star}{other_way}."
            )
        message = " ".join(problems) or f"M = {m} is at least M* = {m_star}, so M q(x) covers p(x)."
        return Check("envelope", not problems, float(np.exp(self.log_m)), float(np.exp(log_m_star)), message)

    def curves(self) -> dict[str, Array]:
        """Evaluates the target and the envelope along the first variable, through the maximum of p/q."""
        x = line_of_view(self.target, self.proposal.draw(np.random.default_rng(0), 2000)[0])
        if self.target.rations_calls:
            x = x[:: len(x) // _RATIONED_CURVE_POINTS + 1]
        line = np.repeat(self.supremum.point[:, None], len(x), axis=1)
        line[0] = x
        log_target = np.full(len(x), np.nan)  # and so not drawn, if a short run cannot pay for it
        with self.target.checking(), suppress(BudgetSpent):
            log_target = self.target.tolerant(self.target.log_density_node)(line)
        return {
            "envelope/x": x,
            "envelope/log_target": log_target,
            "envelope/log_envelope": self.log_m + self.proposal.log_density(line),
        }


def _format_exp(log_value: float) -> str:
    """Formats exp(log_value), leaving it as a power if it would overflow or underflow."""
    return f"{math.exp(log_value):.5g}" if abs(log_value) < LARGEST_EXPONENT else f"exp({log_value:.6g})"
