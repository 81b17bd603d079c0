"""A model as the grammar builds it: the text and data for the product, and the density for the truth."""

import math
from dataclasses import dataclass, field

import numpy as np

from .families import Number
from .terms import Formula, as_formula

LANDMARK_SHARES = (0.001, 0.05, 0.5, 0.95, 0.999)


@dataclass
class Unknown:
    """A continuous unknown. Its landmarks are values near which its density may change quickly."""

    name: str
    lower: Formula | None
    upper: Formula | None
    landmarks: list[float]


@dataclass
class Model:
    rng: np.random.Generator
    lines: list[str] = field(default_factory=list)
    data: dict = field(default_factory=dict)
    unknowns: list[Unknown] = field(default_factory=list)  # a bound may use the ones before it
    discrete: dict = field(default_factory=dict)  # the possible values of at most one unknown
    terms: list = field(default_factory=list)  # of the log density, each a function of `values`
    scored: dict = field(default_factory=dict)  # a Formula for each estimate that the run is held to
    actual: dict = field(default_factory=dict)  # the `values` from which the data are made up
    tags: set = field(default_factory=set)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.uniform() < probability

    def tagged(self, *options):
        self.tags.add(chosen := self.pick(*options))
        return chosen

    def sometimes(self, tag, probability):
        if happens := self.chance(probability):
            self.tags.add(tag)
        return happens

    def column(self, name, numbers):
        numbers = np.asarray(numbers, float)
        self.data[name] = [int(each) if each.is_integer() else each for each in numbers.tolist()]
        return Formula(name, lambda values: Number(numbers))

    def variable(self, name, actual):
        self.actual[name] = Number([[actual]])
        self.scored[name] = Formula(name, lambda values: values[name])
        return self.scored[name]

    def continuous(self, name, actual, landmarks, lower=None, upper=None):
        """Declare an unknown to the truth alone, without a prior."""
        lower, upper = (None if end is None else as_formula(end) for end in (lower, upper))
        self.unknowns.append(Unknown(name, lower, upper, list(landmarks)))
        return self.variable(name, actual)

    def unknown(self, name, prior, actual=None, lower=None, upper=None, is_written=True):
        """Declare an unknown with its prior. `lower` and `upper` are the ends of that prior's support."""
        low, high = (
            default if end is None else as_formula(end).at(self.actual).value.item()
            for end, default in ((lower, -math.inf), (upper, math.inf))
        )
        if actual is None or not low < actual < high:
            actual = prior.quantiles([self.rng.uniform(0.2, 0.8)], self.actual)[0]
        formula = self.continuous(name, actual, prior.quantiles(LANDMARK_SHARES, self.actual), lower, upper)
        self.terms.append(lambda values: prior.log_density(values[name], values))
        if is_written:
            self.lines.append(f"{name} ~ {prior.text()}")
        return formula

    def whole_number(self, name, text, log_prior, possible, actual):
        self.discrete[name] = np.asarray(possible, float)
        self.lines.append(f"{name} ~ {text}")
        self.terms.append(lambda values: log_prior(values[name], values))
        return self.variable(name, actual)

    def observe(self, likelihood, numbers, name="y"):
        column = self.column(name, numbers)
        self.lines.append(f"{name} ~ {likelihood.text()}")
        self.terms.append(lambda values: likelihood.log_density(column.at(values), values))
        self.tags.add("observed")

    def log_density(self, values):
        return sum(np.atleast_2d(term(values)).sum(axis=1) for term in self.terms)

    @property
    def target(self):
        """All that a run is given."""
        return ({"data": self.data} if self.data else {}) | {"model": "\n".join(self.lines) + "\n"}


def rounded(numbers, digits=3):
    """To so many significant digits, as a person would write them."""
    return np.vectorize(lambda number: float(f"{number:.{digits}g}"))(numbers)[()]


def rounded_to(numbers, unit):
    """To about a thousandth of the unit."""
    places = 3 - math.floor(math.log10(unit))
    return np.vectorize(lambda number: round(float(number), places))(numbers)[()]
