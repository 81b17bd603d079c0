"""Box-Muller: a pair of uniform numbers becomes a pair of independent normal ones."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Choice, SweepRange
from sampler_cli.distributions.location_scale import Normal
from sampler_cli.distributions.multivariate import Gaussian
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.mixture import MixtureTarget
from sampler_cli.targets.named import DistributionTarget

_PLOTTED_PAIRS = 2000  # enough to show the pattern in the figure
_FIGURE_KEYS = ("pairs/uniforms", "pairs/kept", "pairs/normals")
_POLAR_OVERDRAW = 1.3  # a little over 4/π, the expected proposals for each pair inside the disc


class BoxMullerParams(Params):
    form: Annotated[Literal["polar", "basic"], Choice, SweepRange(("polar", "basic"))] = Field(
        "polar",
        description=(
            "`polar` is Marsaglia's form, which rejects pairs outside the unit disc. `basic` uses a sine and"
            " a cosine."
        ),
    )


def _gaussian(target: Target) -> tuple[Array, Array] | None:
    """Returns the mean and a square root of the covariance, or None if the target is not normal.

    The square root is a matrix, or a vector if it is diagonal.
    """
    if isinstance(target, MixtureTarget) and len(target.weights) == 1:
        return target.means[0], target.factors[0]
    found = target.distribution if isinstance(target, DistributionTarget) else None
    if not isinstance(found, Normal | Gaussian):
        return None
    spread = found.sd if isinstance(found, Normal) else found.factor
    return np.atleast_1d(np.asarray(found.centre.value)), np.atleast_1d(np.asarray(spread.value))


class BoxMuller(Method[BoxMullerParams, Target]):
    summary = "Turns pairs of uniform numbers into normal ones, then applies the mean and covariance."
    needs = "a normal or multivariate normal distribution, not truncated"
    example = "normal_box_muller"
    params_type = BoxMullerParams
    has_independent_blocks = True

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return _gaussian(target) is not None

    def __init__(self, target: Target, params: BoxMullerParams) -> None:
        super().__init__(target, params)
        gaussian = _gaussian(target)
        assert gaussian is not None
        self.mean, self.factor = gaussian

    def start(self, rng: np.random.Generator) -> State:
        return {"proposals": np.array(0), "accepted": np.array(0)}

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        dimension = self.target.dimension
        pairs = math.ceil(self.block_size * dimension / 2)
        uniforms, kept, normals = (_polar if self.params.form == "polar" else _basic)(streams.moves, pairs)
        standard = normals.ravel()[: self.block_size * dimension].reshape(-1, dimension).T
        scaled = self.factor @ standard if self.factor.ndim == 2 else self.factor[:, None] * standard
        used = math.ceil(steps * dimension / 2)
        own = {"proposals": np.array(kept[used - 1] + 1), "accepted": np.array(used)}
        if not state["proposals"]:
            shown = kept[kept < _PLOTTED_PAIRS]
            own |= {
                "pairs/uniforms": uniforms[: shown[-1] + 1],
                "pairs/kept": shown,
                "pairs/normals": normals[: len(shown)],
            }
        return own, {"points": (self.mean[:, None] + scaled)[:, :steps]}

    def merged(self, state: State, own: State) -> State:
        return own | state | {name: state[name] + own[name] for name in ("proposals", "accepted")}

    def finish(self, run: Run) -> Result:
        proposals = int(run.state["proposals"])
        return Result(
            Draws(run.data["points"][:, None], "independent"),
            proposals,
            int(run.state["accepted"]) / proposals if self.params.form == "polar" else None,
            extras={name: run.state[name] for name in _FIGURE_KEYS},
            figures=("box_muller",),
        )


def _basic(rng: np.random.Generator, pairs: int) -> tuple[Array, Array, Array]:
    """Returns the uniform pairs, the indices of those that are used (all of them), and the normal pairs."""
    u = rng.random((pairs, 2))
    radius, angle = np.sqrt(-2 * np.log1p(-u[:, 0])), 2 * np.pi * u[:, 1]
    return u, np.arange(pairs), np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _polar(rng: np.random.Generator, pairs: int) -> tuple[Array, Array, Array]:
    """Returns the same as `_basic` by Marsaglia's polar method, which keeps the pairs in the unit disc."""
    v, kept = np.empty((0, 2)), np.empty(0, np.intp)
    while len(kept) < pairs:
        v = np.concatenate([v, rng.uniform(-1, 1, (int(_POLAR_OVERDRAW * (pairs - len(kept))) + 16, 2))])
        squared = v[:, 0] ** 2 + v[:, 1] ** 2
        kept = np.flatnonzero((squared < 1) & (squared > 0))[:pairs]
    return v, kept, v[kept] * np.sqrt(-2 * np.log(squared[kept]) / squared[kept])[:, None]
