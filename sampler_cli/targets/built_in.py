"""Targets that have a name, and an exact answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.targets.mixture import NormalMixture
from sampler_cli.targets.reference import Reference


class BuiltIn(NamedTuple):
    summary: str
    written: dict[str, Any]
    reference: Callable[[], Reference] | None = None  # where its kind of target has none


def _funnel_reference() -> Reference:
    """Each x is a mixture of normals over v, which an even grid sums to the last digit."""
    v = np.linspace(-30, 36, 265)
    weights = np.exp(-(v**2) / 18)
    own = NormalMixture(weights / weights.sum(), 0 * v, np.exp(v / 2))
    return Reference([NormalMixture(np.ones(1), np.zeros(1), np.full(1, 3.0)), *[own] * 9], error=1e-7)


def _ill_conditioned() -> dict[str, Any]:
    """Its axes are cosine waves, so that every variable has a part in each."""
    axes = np.cos(np.pi * np.outer(np.arange(20) + 0.5, np.arange(20)) / 20)
    root = axes / np.linalg.norm(axes, axis=0) * np.geomspace(100, 0.1, 20)
    return {"mixture": [{"mean": [0] * 20, "covariance": (root @ root.T).tolist()}]}


BUILT_IN = {
    "two_gaussians": BuiltIn(
        "x, y: narrow Gaussians at (-3, -3) and (3, 3), with weights 0.2 and 0.8.",
        {
            "variables": ["x", "y"],
            "mixture": [
                {"weight": 0.2, "mean": [-3, -3], "covariance": [[1, 0.9], [0.9, 1]]},
                {"weight": 0.8, "mean": [3, 3], "covariance": [[1, -0.9], [-0.9, 1]]},
            ],
        },
    ),
    "two_bumps": BuiltIn(
        "x: a low, wide bump at 0.3 and a tall, narrow one at 2.",
        {"density": "(0.3*exp(-(x-0.3)^2) + 0.7*exp(-(x-2)^2/0.3)) / 1.2113"},
    ),
    "banana": BuiltIn(
        "x, y: x is normal(0, 2), and y is normal(x^2 / 4 - 1, 0.5).",
        {"variables": ["x", "y"], "log_density": "-x^2 / 8 - 2 * (y - x^2 / 4 + 1)^2 - log(2 * pi)"},
    ),
    "funnel": BuiltIn(
        "v, x[9]: Neal's funnel. v is normal(0, 3), and each x is normal(0, exp(v / 2)).",
        {"model": "v ~ normal(0, 3); x[9] ~ normal(0, exp(v / 2))"},
        _funnel_reference,
    ),
    "ring": BuiltIn(
        "x, y: a ring of radius 3, with a Gaussian profile of sd 0.25.",
        {
            "variables": ["x", "y"],
            "log_density": "-8 * (sqrt(x^2 + y^2) - 3)^2 - log(1.5 * pi * sqrt(2 * pi))",
        },
    ),
    "ill_conditioned": BuiltIn(
        "x0 to x19: a rotated Gaussian whose sds run from 0.1 to 100.", _ill_conditioned()
    ),
    "grid_of_modes": BuiltIn(
        "x, y: 25 equal Gaussians of sd 0.2, at -8, -4, 0, 4 and 8 along each axis.",
        {
            "mixture": [
                {"mean": [x, y], "covariance": [[0.04, 0], [0, 0.04]]}
                for x in range(-8, 9, 4)
                for y in range(-8, 9, 4)
            ]
        },
    ),
}
