"""What to write in place of a function that other languages have and formulas do not."""

from collections.abc import Iterable

from sampler_cli.errors import meanings_of, suggest

_FUNCTION_MEANINGS = meanings_of(
    expit="inv_logit invlogit ilogit inverse_logit logit_inv logistic plogis sigmoid",
    logit="qlogis",
    lgamma="gammaln loggamma log_gamma",
    logsumexp="log_sum_exp",
    abs="fabs absolute",
    max="fmax maximum pmax",
    min="fmin minimum pmin",
    mod="fmod",
    sd="stdev",
    var="variance",
    corr="cor corrcoef",
    mean="average avg",
    len="length size",
    where="ifelse if if_else",
    ceil="ceiling",
    cumsum="cumulative_sum",
    arange="range seq",
    Phi="pnorm ndtr normal_cdf",
    logpdf="lpdf lpmf logpmf",
    ppf="qf icdf",
    spline="bs ns s splines",
)
# Each of these is spelt nearly as one of our functions is, or is common, and needs more than another name.
_RECIPES = {
    "pow": "a^b",
    "power": "a^b",
    "std": "sd(x), which divides by n - 1",
    "square": "x^2",
    "dot": "a @ b",
    "c": "[a, b]",
    "array": "[a, b]",
    "gamma": "exp(lgamma(x))",
    "tgamma": "exp(lgamma(x))",
    "factorial": "exp(lgamma(n + 1))",
    "erfc": "1 - erf(x)",
    "exp2": "2^x",
    "log1m": "log1p(-x)",
    "log1p_exp": "logaddexp(0, x)",
    "log_inv_logit": "log(expit(x))",
    "arcsinh": "log(x + sqrt(x^2 + 1))",
    "arccosh": "log(x + sqrt(x^2 - 1))",
    "arctanh": "log((1 + x) / (1 - x)) / 2",
    "cumprod": "exp(cumsum(log(x)))",
}
_RECIPES |= {f"a{name}": _RECIPES[f"arc{name}"] for name in ("sinh", "cosh", "tanh")}
_NORMALS = ("n", "normal", "norm", "dnorm", "normal_lpdf")


def for_function(name: str, functions: Iterable[str]) -> str:
    """Advice on a call of an unknown function."""
    if name.lower() in _NORMALS:
        return (
            "A distribution is not a function. For its density write exp(logpdf(x, normal(m, s))),"
            " or add distributions as in mixture([0.3, 0.7], normal(0, 1), normal(2, 1))."
        )
    if name.lower() in _RECIPES:
        return f"Write {_RECIPES[name.lower()]}."
    return suggest(name, sorted(functions), _FUNCTION_MEANINGS)
