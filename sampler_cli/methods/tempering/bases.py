"""Distributions that are easy to draw from, for tempering to start at. All are on the unconstrained scale."""

import math
from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Choice, SweepRange
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, substitute
from sampler_cli.formula.ops import constant, log1p
from sampler_cli.formula.vectors import total
from sampler_cli.methods.direct.forward import PriorDraws
from sampler_cli.modes.search import all_modes
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.unconstrained import Unconstrained

BaseName = Annotated[Literal["auto", "fitted", "wide", "prior"], Choice, SweepRange(("fitted", "wide"))]
_FREEDOM = 6
_WIDER = 2.5  # than all the modes together
# A mode's own shape says little of its far arms, so some points start this much wider still.
_SPARE_WIDTHS, _SPARE_SHARES = np.array([1, 2.5]), np.array([0.15, 0.15])
_MOST_NARROWING = 7  # the log of a ratio of volumes


class Base(NamedTuple):
    name: str
    log_density: Node
    draw: Callable[[int, np.random.Generator], Array]
    root: Array | None  # of its rough covariance; None where it has the modes' own shapes


def _bumps(name: str, bumps: Modes, point: Node) -> Base:
    """A mixture of Student t distributions."""
    (dimension, count), whitening = bumps.centres.shape, np.linalg.inv(bumps.factors)
    shifts = np.einsum("kij,jk->ik", whitening, bumps.centres)
    whitened = ops.matrix_product(
        constant(whitening.swapaxes(0, 1).reshape(-1, dimension)), point
    ) - constant(shifts.ravel())
    distances = ops.reduce_sum(vectors.reshape(whitened**2, (dimension, count)))
    power = (_FREEDOM + dimension) / 2
    scale = math.lgamma(power) - math.lgamma(_FREEDOM / 2) - dimension / 2 * math.log(_FREEDOM * math.pi)
    heights = np.log(bumps.shares) - np.linalg.slogdet(bumps.factors)[1] + scale

    def draw(size: int, rng: np.random.Generator) -> Array:
        owner = np.cumsum(bumps.shares)[:-1].searchsorted(rng.random(size))
        points = rng.standard_normal((dimension, size)) / np.sqrt(rng.chisquare(_FREEDOM, size) / _FREEDOM)
        for k in np.unique(owner):
            points[:, owner == k] = bumps.factors[k] @ points[:, owner == k] + bumps.centres[:, [k]]
        return points

    log_density = ops.logsumexp(constant(heights) - power * log1p(distances / _FREEDOM))
    return Base(name, log_density, draw, bumps.factors[0] if name == "wide" else None)


def _around(modes: Modes) -> Modes:
    centre = modes.centres.mean(axis=1, keepdims=True)
    parts = np.hstack([modes.centres - centre, *modes.factors]) / math.sqrt(len(modes.shares))
    return Modes(centre, _WIDER * np.asarray(np.linalg.qr(parts.T, mode="r")).T[None], np.ones(1))


def _prior(target: DensityTarget) -> Base | None:
    """None unless it can be drawn from, without draws that round onto a bound."""
    if not isinstance(target, ModelTarget) or target.model.imputed or not target.is_continuous:
        return None
    scale = target.unconstrained
    try:
        prior = PriorDraws(target)
        trial = prior(4000, np.random.default_rng(0))[0]
    except (InvalidInput, RunError):
        return None
    if not ((trial > target.lower[:, None] + 1e-150) & (trial < target.upper[:, None])).all():
        return None
    own = Unconstrained(
        target, sum((total(factor.log_density) for factor in target.model.priors), constant(0))
    )
    widths = np.subtract(*np.quantile(scale.unconstrain(trial), [0.84, 0.16], axis=1)) / 2
    log_density = substitute([own.log_density], {own.point: scale.point})[0]
    return Base(
        "prior", log_density, lambda size, rng: scale.unconstrain(prior(size, rng)[0]), np.diag(widths)
    )


def base_for(target: DensityTarget, name: str, prefers_prior: bool) -> Base:
    modes, point = all_modes(target), target.unconstrained.point
    if name == "prior" or (name == "auto" and prefers_prior and len(modes.shares) == 1):
        prior = _prior(target)
        # A prior that is far wider than the posterior takes many stages, and each adds to the error.
        if (
            prior
            and prior.root is not None
            and (
                name == "prior"
                or np.linalg.slogdet(np.linalg.solve(modes.factors[0], prior.root))[1] < _MOST_NARROWING
            )
        ):
            return prior
        if name == "prior":
            raise InvalidInput(
                "This needs a model whose unknowns are continuous, with proper priors that are not too vague"
                " to draw from. Use `base: fitted`.",
                ("params", "base"),
            )
    wide = _around(modes)
    if name == "wide":
        return _bumps("wide", wide, point)
    # The masses are rough, so the light modes get more than theirs.
    shares = (1 - _SPARE_SHARES.sum()) * (0.7 * modes.shares + 0.3 / len(modes.shares))
    both = Modes(
        np.hstack([modes.centres, *[wide.centres] * len(_SPARE_WIDTHS)]),
        np.concatenate([modes.factors, _SPARE_WIDTHS[:, None, None] * wide.factors]),
        np.append(shares, _SPARE_SHARES),
    )
    return _bumps("fitted", both, point)
