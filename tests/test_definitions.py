"""The formulas that the reference and `explain` give for each distribution are those of the distribution."""

import numpy as np
import pytest
from scipy import integrate

from sampler_cli.distributions.catalogue import CATALOGUE, distribution, from_syntax
from sampler_cli.distributions.definitions import DEFINITIONS, conversion
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.ops import constant, placeholder
from sampler_cli.formula.syntax.parser import parse

# No two are equal, and none is 0 or 1, so that a parameter in the wrong place shows.
VALUES = {
    **{"mean": 1.7, "sd": 0.6, "loc": -0.8, "scale": 1.9, "df": 6.5, "rate": 2.3, "shape": 3.4},
    **{"mu": 0.4, "sigma": 0.7, "low": -2, "mode": 0.5, "high": 5, "a": 2.5, "b": 4.2, "n": 7, "p": 0.3},
    **{"dispersion": 2.6, "alpha": [2, 3.5, 4], "covariance": [[2, 0.5], [0.5, 3]], "weights": [2, 5]},
    **{"points": [-1, 0.5, 4], "heights": [2, 5, 3], "edges": [-1, 0.5, 4], "counts": [7, 3], "logit": 0.9},
}
OWN_VALUES = {
    "categorical": {"p": [2, 5, 3], "logit": [0.2, -1, 0.6]},
    "ordered_logistic": {"eta": 0.4, "cutpoints": [-1, 0.2, 1.5]},
    "von_mises": {"concentration": 1.4},
    "poisson": {"log": 0.3},
    "negative_binomial": {"log": 0.3},
    "multinomial": {"p": [0.2, 0.5, 0.3]},
    "multivariate_normal": {"mean": [1.5, -2]},
}
COMPONENTS = {"first": "normal(-1, 2)", "second": "laplace(2, 3)"}
# No formula is as short as the words for these. test_responses.py and test_matrices.py hold them to SciPy.
IN_WORDS = {"lkj", "hurdle", "hidden_markov", "von_mises"}


def example(name):
    scope = {key: constant(value) for key, value in (VALUES | OWN_VALUES.get(name, {})).items()}
    components = {"counts": "poisson(2)"} if name == "zero_inflated" else COMPONENTS
    arguments = [components.get(key, key) for key in CATALOGUE[name].parameters if key != "..."]
    return from_syntax(parse(f"{name}({', '.join(arguments)})"), scope), scope, components


def density_of(found):
    x = placeholder()
    program = Program([x], [found.log_density(x)])
    return lambda values: np.exp(program(np.atleast_1d(values).astype(float)))


def mean_and_variance(found):
    """From the density alone."""
    density = density_of(found)
    (lower,), (upper,) = found.bounds

    def expected(function):
        if found.discrete:
            values = np.arange(lower, min(upper, 500) + 1)
            return function(values) @ density(values)
        return integrate.quad(lambda x: function(x) * density(x)[0], lower, upper)[0]

    mean = expected(lambda x: x)
    return mean, expected(lambda x: (x - mean) ** 2)


@pytest.mark.parametrize("name", [name for name in CATALOGUE if name not in IN_WORDS])
def test_the_definition_is_that_of_the_distribution(name):
    definition = DEFINITIONS[name]
    found, scope, components = example(name)
    assert definition.density or (definition.mean and definition.variance)
    if definition.density:
        for x in found.draw(np.random.default_rng(1), 8) if found.is_proper else (-3, 40):
            parts = {key: density_of(distribution(text, {}))(x)[0] for key, text in components.items()}
            at_x = scope | {key: constant(value) for key, value in (parts | {"x": x}).items()}
            assert formula(definition.density, at_x).value == pytest.approx(density_of(found)(x)[0])
    if definition.mean:
        moments = np.transpose([mean_and_variance(each) for each in found.marginals()])
        for text, values in zip((definition.mean, definition.variance), moments, strict=True):
            if text:
                np.testing.assert_allclose(formula(text, scope).value, values, rtol=1e-6)
    for keyword, (_, convert) in CATALOGUE[name].alternatives.items():
        assert formula(conversion(name, keyword), scope).value == pytest.approx(convert(scope[keyword]).value)


def test_explain_defines_a_distribution(sampler):
    assert "Variance  mean + mean^2 / dispersion" in sampler("explain", "negative_binomial").out
