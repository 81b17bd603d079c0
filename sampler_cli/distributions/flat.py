"""`flat()`: a prior that says nothing. It has no finite mass, so it cannot be drawn from."""

from dataclasses import dataclass
from typing import NoReturn

from sampler_cli.distributions.base import Univariate
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import constant


@dataclass
class Flat(Univariate):
    name = "flat"
    is_proper = False
    lower: Node
    upper: Node
    is_whole: bool = False

    @property
    def discrete(self) -> bool:
        return self.is_whole

    @property
    def parameters(self) -> list[Node]:
        return [self.lower, self.upper]

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self.lower, self.upper

    def inner_log_density(self, x: Node) -> Node:
        return constant(0)

    def inner_log_cdf(self, x: Node) -> NoReturn:
        raise InvalidInput(
            "flat() has no finite mass. Use a proper distribution here, such as a wide normal."
        )

    def from_log_cdf(self, log_p: Node) -> NoReturn:
        self.inner_log_cdf(log_p)
