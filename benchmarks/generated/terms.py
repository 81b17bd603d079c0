"""Formulas and distributions in two forms at once: as text for the product, and as numbers for the truth.

`values` always maps each unknown's name to a Number with one row for each point. Data run along the columns.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .families import FAMILIES, Number, log1mexp

# The difference of two logs this large is mostly rounding. They arise only far from any posterior here.
NO_DIGITS_LEFT = 1e13


class Formula(NamedTuple):
    text: str
    at: Callable  # from `values` to a Number
    logit: str | None = None  # the text of its logit, if it can be given as `logit=`

    def __str__(self):
        return self.text


def as_formula(given):
    if isinstance(given, Formula):
        return given
    number = Number(given)
    return Formula(f"{given:.15g}", lambda values: number)


def plain(text, function, *parts):
    """A formula whose value is a function of its parts' values."""
    return Formula(text, lambda values: Number(function(*(part.at(values).value for part in parts))))


def in_logs(text, function, *parts):
    """A positive formula, whose log is a function of its parts as Numbers."""
    return Formula(text, lambda values: Number(log=function(*(part.at(values) for part in parts))))


def reciprocal(formula):
    return in_logs(f"1 / ({formula})", lambda number: -number.log, formula)


@dataclass
class Distribution:
    name: str
    parameters: list[Formula]
    arguments: str  # as they are written
    lower: Formula | None = None
    upper: Formula | None = None

    @property
    def family(self):
        return FAMILIES[self.name]

    def text(self, *keywords):
        ends = {"lower": self.lower, "upper": self.upper}
        bounds = [f"{end}={bound}" for end, bound in ends.items() if bound]
        return f"{self.name}({', '.join([self.arguments, *bounds, *keywords])})"

    def cdf(self, x, values):
        """Before any truncation."""
        return self.family.cdf(x, *(each.at(values) for each in self.parameters))

    def log_density(self, x, values):
        """At a point within the bounds."""
        whole = self.family.log_density(x, *(each.at(values) for each in self.parameters))
        if not self.lower and not self.upper:
            return whole
        return np.where(whole < -NO_DIGITS_LEFT, -np.inf, whole - self._log_mass(values))

    def _log_mass(self, values):
        if not self.lower:
            return self.cdf(self.upper.at(values), values).log
        lower = self.lower.at(values)
        low = self.cdf(Number(lower.value - 1) if self.family.is_discrete else lower, values)
        if not self.upper:
            return low.log_complement
        high = self.cdf(self.upper.at(values), values)
        from_below = high.log + log1mexp(low.log - high.log)
        from_above = low.log_complement + log1mexp(high.log_complement - low.log_complement)
        return np.where(high.log < low.log_complement, from_below, from_above)

    def quantiles(self, shares, values):
        whole = self.family.in_scipy(*(each.at(values).value for each in self.parameters))
        low = whole.cdf(self.lower.at(values).value - self.family.is_discrete) if self.lower else 0
        high = whole.cdf(self.upper.at(values).value) if self.upper else 1
        return np.ravel(whole.ppf(low + (high - low) * np.asarray(shares)))

    def draw(self, rng, count, values):
        return self.quantiles(rng.uniform(size=count), values)


def distribution(name, *parameters, lower=None, upper=None, arguments=None):
    parameters = [as_formula(each) for each in parameters]
    lower, upper = (None if end is None else as_formula(end) for end in (lower, upper))
    return Distribution(name, parameters, arguments or ", ".join(map(str, parameters)), lower, upper)


class Mixture(NamedTuple):
    weight: Formula  # of the first part
    first: Distribution
    second: Distribution

    def text(self):
        return f"mixture([{self.weight}, 1 - {self.weight}], {self.first.text()}, {self.second.text()})"

    def log_density(self, x, values):
        weight = self.weight.at(values)
        first, second = self.first.log_density(x, values), self.second.log_density(x, values)
        return np.logaddexp(weight.log + first, weight.log_complement + second)

    def quantiles(self, shares, values):
        """Those of both parts, so that the quadrature looks at each."""
        return np.concatenate([part.quantiles(shares, values) for part in (self.first, self.second)])

    def draw(self, rng, count, values):
        is_first = rng.uniform(size=count) < np.ravel(self.weight.at(values).value)
        return np.where(is_first, self.first.draw(rng, count, values), self.second.draw(rng, count, values))
