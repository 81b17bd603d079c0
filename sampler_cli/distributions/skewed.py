"""The skew normal distribution (Azzalini, 1985)."""

import math
from dataclasses import dataclass

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import POSITIVE, REAL, parameter
from sampler_cli.distributions.location_scale import LOG_TWO, Normal
from sampler_cli.distributions.searching import Searched
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand


@dataclass
class SkewNormal(Searched):
    name = "skew_normal"
    loc: Node = parameter(REAL)
    scale: Node = parameter(POSITIVE)
    shape_: Node = parameter(REAL)

    def _standard(self, x: Node) -> Node:
        return (x - self.loc) / self.scale

    def inner_log_density(self, x: Node) -> Node:
        tilt = ops.normal_log_cdf(self.shape_ * self._standard(x))
        return Normal(self.loc, self.scale).inner_log_density(x) + tilt + LOG_TWO

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.skew_normal_log_cdf(self._standard(x), self.shape_)

    def inner_log_sf(self, x: Node) -> Node:
        return ops.skew_normal_log_cdf(-self._standard(x), -self.shape_)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        shift = math.sqrt(2 / math.pi) * ops.sin(ops.arctan(self.shape_))
        variance = 1 - shift**2
        skewness = (2 - math.pi / 2) * shift**3 / variance**1.5
        return self.loc + self.scale * shift, self.scale**2 * variance, skewness

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        loc, scale, shape = values
        folded, noise = np.abs(rng.standard_normal(size)), rng.standard_normal(size)
        return np.asarray(loc + scale * ((shape * folded + noise) / np.hypot(1, shape)))
