"""What each distribution's parameters mean, as formulas that the tests hold against the distribution."""

from typing import NamedTuple

from sampler_cli.distributions.catalogue import CATALOGUE


class Definition(NamedTuple):
    """The formulas are in the parameters and x. For whole numbers the density is a probability."""

    values: str
    density: str = ""
    mean: str = ""
    variance: str = ""
    remark: str = ""


_REAL = "any number"
_POSITIVE = "above 0"
_NONNEGATIVE = "0 or more"
_COUNT = "0, 1, 2, ..."
_EACH_ELEMENT = "The variance is that of each element."
_AS_DENSITY = "Here the distribution {} stands for its probability of x."
_RESCALED = "`p` is rescaled to sum to 1."

DEFINITIONS = {
    "normal": Definition(_REAL, "exp(-((x - mean) / sd)^2 / 2) / (sd * sqrt(2 * pi))", "mean", "sd^2"),
    "cauchy": Definition(_REAL, "1 / (pi * scale * (1 + ((x - loc) / scale)^2))", remark="It has no mean."),
    "student_t": Definition(
        _REAL,
        mean="loc",
        variance="scale^2 * df / (df - 2)",
        remark="The mean needs `df` above 1, and the variance above 2.",
    ),
    "laplace": Definition(_REAL, "exp(-abs(x - loc) / scale) / (2 * scale)", "loc", "2 * scale^2"),
    "logistic": Definition(
        _REAL, "1 / (4 * scale * cosh((x - loc) / (2 * scale))^2)", "loc", "(pi * scale)^2 / 3"
    ),
    "gumbel": Definition(
        _REAL,
        "exp(-(x - loc) / scale - exp(-(x - loc) / scale)) / scale",
        remark="It is the distribution of maxima, whose long tail is on the right.",
    ),
    "skew_normal": Definition(
        _REAL,
        "2 / scale * exp(-((x - loc) / scale)^2 / 2) / sqrt(2 * pi) * Phi(shape * (x - loc) / scale)",
        "loc + scale * shape * sqrt(2 / pi / (1 + shape^2))",
        remark="A positive `shape` gives it a longer right tail.",
    ),
    "von_mises": Definition(
        "angles in radians, within pi of `mean`",
        mean="mean",
        remark=(
            "Its density is proportional to `exp(concentration * cos(x - mean))`. Observed angles may lie"
            " anywhere from -2 pi to 2 pi."
        ),
    ),
    "pareto": Definition("`scale` or more", "shape * scale^shape / x^(shape + 1)"),
    "beta_binomial": Definition(
        "0, 1, ..., `n`",
        mean="n * a / (a + b)",
        variance="n * a * b * (a + b + n) / ((a + b)^2 * (a + b + 1))",
    ),
    "ordered_logistic": Definition(
        "0, 1, ..., the number of cutpoints",
        "sum((arange(len(cutpoints)) == x) * expit(cutpoints - eta)) + (x == len(cutpoints))"
        " - sum((arange(len(cutpoints)) == x - 1) * expit(cutpoints - eta))",
        remark="The probability of x or less is `expit(cutpoints[x] - eta)`.",
    ),
    "lkj": Definition(
        "correlation matrices with `size` rows",
        remark=(
            "Its density is proportional to the determinant to the power `eta` - 1, so 1 makes it uniform."
        ),
    ),
    "zero_inflated": Definition(
        "those of `counts`", "p * (x == 0) + (1 - p) * counts", remark=_AS_DENSITY.format("`counts`")
    ),
    "hurdle": Definition(
        "0, and those of `others`",
        remark="It is 0 with probability `p`, and else a draw from the distribution `others` that is not 0.",
    ),
    "hidden_markov": Definition(
        "a series of values of its components",
        remark=(
            "Each value comes from the component of a hidden state. The first state has the probabilities"
            " `initial`, and row i of `transitions` holds those of the state that follows state i."
        ),
    ),
    "exponential": Definition(_NONNEGATIVE, "rate * exp(-rate * x)", "1 / rate", "1 / rate^2"),
    "gamma": Definition(
        _POSITIVE,
        "rate^shape * x^(shape - 1) * exp(-rate * x - lgamma(shape))",
        "shape / rate",
        "shape / rate^2",
    ),
    "inverse_gamma": Definition(_POSITIVE, "scale^shape * x^(-shape - 1) * exp(-scale / x - lgamma(shape))"),
    "lognormal": Definition(
        _POSITIVE,
        mean="exp(mu + sigma^2 / 2)",
        variance="(exp(sigma^2) - 1) * exp(2 * mu + sigma^2)",
        remark="`mu` and `sigma` are the mean and the sd of its logarithm.",
    ),
    "weibull": Definition(_POSITIVE, "shape / scale * (x / scale)^(shape - 1) * exp(-(x / scale)^shape)"),
    "chi_squared": Definition(_POSITIVE, mean="df", variance="2 * df"),
    "half_normal": Definition(
        _NONNEGATIVE,
        "2 * exp(-(x / sd)^2 / 2) / (sd * sqrt(2 * pi))",
        "sd * sqrt(2 / pi)",
        "sd^2 * (1 - 2 / pi)",
    ),
    "half_cauchy": Definition(
        _NONNEGATIVE, "2 / (pi * scale * (1 + (x / scale)^2))", remark="It has no mean."
    ),
    "uniform": Definition(
        "from `low` to `high`", "1 / (high - low)", "(low + high) / 2", "(high - low)^2 / 12"
    ),
    "beta": Definition("from 0 to 1", mean="a / (a + b)", variance="a * b / ((a + b)^2 * (a + b + 1))"),
    "triangular": Definition(
        "from `low` to `high`",
        "2 * min((x - low) / (mode - low), (high - x) / (high - mode)) / (high - low)",
        "(low + mode + high) / 3",
    ),
    "tabulated": Definition(
        "from the first point to the last",
        "2 * interp(x, points, heights) / sum((heights[1:] + heights[:-1]) * (points[1:] - points[:-1]))",
    ),
    "histogram": Definition(
        "from the first edge to the last",
        "sum((x >= edges[:-1]) * (x < edges[1:]) * counts / (edges[1:] - edges[:-1])) / sum(counts)",
    ),
    "bernoulli": Definition("0 or 1", "p^x * (1 - p)^(1 - x)", "p", "p * (1 - p)"),
    "binomial": Definition("0, 1, ..., `n`", mean="n * p", variance="n * p * (1 - p)"),
    "poisson": Definition(_COUNT, "rate^x * exp(-rate - lgamma(x + 1))", "rate", "rate"),
    "negative_binomial": Definition(
        _COUNT,
        mean="mean",
        variance="mean + mean^2 / dispersion",
        remark="The larger `dispersion` is, the nearer it is to a Poisson distribution.",
    ),
    "geometric": Definition(
        "1, 2, 3, ...",
        "p * (1 - p)^(x - 1)",
        "1 / p",
        "(1 - p) / p^2",
        "It counts the trials, with the first success.",
    ),
    "discrete_uniform": Definition(
        "`low`, `low` + 1, ..., `high`", "1 / (high - low + 1)", "(low + high) / 2"
    ),
    "categorical": Definition("0, 1, ..., one for each element of `p`", "p[x] / sum(p)"),
    "multivariate_normal": Definition(
        "any vector",
        mean="mean",
        variance="(covariance * eye(len(mean))) @ ones(len(mean))",
        remark=(
            "Its elements' variances are the diagonal of `covariance`. In its place you can give `sd=` and"
            " `correlation=`."
        ),
    ),
    "dirichlet": Definition(
        "positive vectors that sum to 1",
        mean="alpha / sum(alpha)",
        variance="alpha * (sum(alpha) - alpha) / (sum(alpha)^2 * (sum(alpha) + 1))",
        remark=_EACH_ELEMENT,
    ),
    "multinomial": Definition(
        "vectors of counts that sum to `n`",
        mean="n * p",
        variance="n * p * (1 - p)",
        remark=f"{_EACH_ELEMENT} {_RESCALED}",
    ),
    "mixture": Definition(
        "those of its components",
        "sum(weights * [first, second]) / sum(weights)",
        remark="Here each component stands for its density at x.",
    ),
    "flat": Definition(_REAL, "1", remark="It has no finite mass, so it can only be a prior."),
}
# Each alternative keyword, as a formula for the parameter that it sets.
_CONVERSIONS = {"scale": "1 / scale", "logit": "expit(logit)", "log": "exp(log)"}


def conversion(name: str, keyword: str) -> str:
    return "softmax(logit)" if name == "categorical" else _CONVERSIONS[keyword]


def defined(name: str) -> list[tuple[str, str]]:
    """Headings and their texts, with formulas in backticks."""
    definition = DEFINITIONS[name]
    formulas = [("Density", definition.density), ("Mean", definition.mean), ("Variance", definition.variance)]
    alternatives = (
        f"`{keyword}=` sets `{parameter}` to `{conversion(name, keyword)}`."
        for keyword, (parameter, _) in CATALOGUE[name].alternatives.items()
    )
    note = " ".join(filter(None, [definition.remark, *alternatives]))
    rows = [("Values", definition.values), *((heading, text and f"`{text}`") for heading, text in formulas)]
    return [(heading, text) for heading, text in (*rows, ("Note", note)) if text]
