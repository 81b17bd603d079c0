"""Distributions that are easy to draw from, for tempering to start at. All are on the unconstrained scale."""

import math
from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.fields import Choice, SweepRange
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, substitute
from sampler_cli.formula.ops import constant, log1p
from sampler_cli.formula.vectors import total
from sampler_cli.methods.direct.prior_draws import PriorDraws
from sampler_cli.modes.search import tempering_modes
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.unconstrained import Unconstrained

BaseName = Annotated[Literal["auto", "fitted", "wide", "prior"], Choice, SweepRange(("fitted", "wide"))]
_DEGREES_OF_FREEDOM = 6  # tails heavier than most targets', without wasting many draws
_WIDENING = 2.5  # of the wide base, beside the spread of all the modes together
# A mode's curvature says little of its tails, so two wider components cover them.
_TAIL_WIDTHS = np.array([1, 2.5])
_TAIL_WEIGHTS = np.array([0.15, 0.15])
# The modes' masses are rough, so part of the weight is spread evenly and light modes get more than theirs.
_WEIGHT_BY_MASS = 0.7
_WEIGHT_EVENLY = 0.3
# A prior far wider than the posterior takes many stages, and each adds to the error.
_LARGEST_LOG_VOLUME_RATIO = 7
_PRIOR_TRIALS = 4000  # enough to meet draws that round onto a bound
_NEAR_BOUND = 1e-150  # the square of a smaller distance could underflow


class Base(NamedTuple):
    name: str
    log_density: Node
    draw: Callable[[int, np.random.Generator], Array]
    root: Array | None  # of its rough covariance; None where it has the modes' own shapes


def robust_sd(values: Array) -> Array:
    """Return half of each row's central 68% range, which is the standard deviation if it is normal."""
    return np.asarray(np.subtract(*np.quantile(values, [0.84, 0.16], axis=1)) / 2)


def _student_mixture(name: str, components: Modes, point: Node, root: Array | None = None) -> Base:
    """Return a mixture of Student t distributions."""
    dimension, count = components.centres.shape
    whitening = np.linalg.inv(components.factors)
    shifts = np.einsum("kij,jk->ik", whitening, components.centres)
    whitened = ops.matrix_product(
        constant(whitening.swapaxes(0, 1).reshape(-1, dimension)), point
    ) - constant(shifts.ravel())
    distances = ops.reduce_sum(vectors.reshape(whitened**2, (dimension, count)))
    power = (_DEGREES_OF_FREEDOM + dimension) / 2
    log_constant = (
        math.lgamma(power)
        - math.lgamma(_DEGREES_OF_FREEDOM / 2)
        - dimension / 2 * math.log(_DEGREES_OF_FREEDOM * math.pi)
    )
    log_coefficients = np.log(components.shares) - np.linalg.slogdet(components.factors)[1] + log_constant

    cumulative = np.cumsum(components.shares)[:-1]

    def draw(size: int, rng: np.random.Generator) -> Array:
        owner = cumulative.searchsorted(rng.random(size))
        standard = rng.standard_normal((dimension, size)) / np.sqrt(
            rng.chisquare(_DEGREES_OF_FREEDOM, size) / _DEGREES_OF_FREEDOM
        )
        # Every component's image costs no more than the density does, and takes far fewer calls.
        images = (components.factors @ standard).swapaxes(0, 1).reshape(dimension, -1)
        return np.asarray(images.take(owner * size + np.arange(size), 1) + components.centres.take(owner, 1))

    log_density = ops.logsumexp(constant(log_coefficients) - power * log1p(distances / _DEGREES_OF_FREEDOM))
    return Base(name, log_density, draw, root)


def _covering(modes: Modes) -> Modes:
    """Return one wide component that covers all the modes."""
    centre = modes.centres.mean(axis=1, keepdims=True)
    parts = np.hstack([modes.centres - centre, *modes.factors]) / math.sqrt(len(modes.shares))
    return Modes(centre, _WIDENING * np.asarray(np.linalg.qr(parts.T, mode="r")).T[None], np.ones(1))


def _prior(target: DensityTarget) -> Base | None:
    """Return the prior, or None unless it can be drawn from without rounding onto a bound."""
    if not isinstance(target, ModelTarget) or target.model.imputed or not target.is_continuous:
        return None
    unconstrained = target.unconstrained
    try:
        prior = PriorDraws(target)
        trial = prior(_PRIOR_TRIALS, np.random.default_rng(0))[0]
    except (InvalidInput, RunError):
        return None
    if not ((trial > target.lower[:, None] + _NEAR_BOUND) & (trial < target.upper[:, None])).all():
        return None
    own = Unconstrained(
        target, sum((total(factor.log_density) for factor in target.model.priors), constant(0))
    )
    widths = robust_sd(unconstrained.unconstrain(trial))
    log_density = substitute([own.log_density], {own.point: unconstrained.point})[0]
    return Base(
        "prior",
        log_density,
        lambda size, rng: unconstrained.unconstrain(prior(size, rng)[0]),
        np.diag(widths),
    )


def _is_narrow_enough(prior: Base, modes: Modes) -> bool:
    assert prior.root is not None
    return bool(
        np.linalg.slogdet(np.linalg.solve(modes.factors[0], prior.root))[1] < _LARGEST_LOG_VOLUME_RATIO
    )


def base_for(target: DensityTarget, name: str, prefers_prior: bool) -> Base:
    """Return the base that the `base` parameter names. `auto` is the prior or the fitted one."""
    limits.DENSE_DIMENSIONS.enforce(
        target.dimension, "Tempering needs one, so use nuts, hmc or gibbs", ("method",)
    )
    modes = tempering_modes(target)
    point = target.unconstrained.point
    if name == "prior" or (name == "auto" and prefers_prior and len(modes.shares) == 1):
        prior = _prior(target)
        if prior and (name == "prior" or _is_narrow_enough(prior, modes)):
            return prior
        if name == "prior":
            raise InvalidInput(
                "This needs a model whose unknowns are continuous, with proper priors that are not too vague"
                " to draw from. Use `base: fitted`.",
                ("params", "base"),
            )
    wide = _covering(modes)
    if name == "wide":
        return _student_mixture("wide", wide, point, wide.factors[0])
    shares = (1 - _TAIL_WEIGHTS.sum()) * (_WEIGHT_BY_MASS * modes.shares + _WEIGHT_EVENLY / len(modes.shares))
    both = Modes(
        np.hstack([modes.centres, *[wide.centres] * len(_TAIL_WIDTHS)]),
        np.concatenate([modes.factors, _TAIL_WIDTHS[:, None, None] * wide.factors]),
        np.append(shares, _TAIL_WEIGHTS),
    )
    return _student_mixture("fitted", both, point)
