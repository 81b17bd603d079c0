"""What to write in place of other tools' and books' names for distributions and their arguments."""

from collections.abc import Iterable

from sampler_cli.errors import meanings_of, suggest

DISTRIBUTION_MEANINGS = meanings_of(
    normal="gaussian gauss norm n dnorm std_normal 正态 正态分布 高斯 高斯分布",
    student_t="t dt student",
    uniform="u unif dunif 均匀 均匀分布",
    exponential="exp expon dexp 指数分布",
    gamma="ga dgamma 伽马分布",
    inverse_gamma="inv_gamma invgamma ig",
    lognormal="lognorm dlnorm",
    chi_squared="chi2 chisq chi_square",
    laplace="double_exponential",
    beta="be dbeta 贝塔分布",
    binomial="b bin binom dbinom 二项分布",
    poisson="pois dpois 泊松分布",
    negative_binomial="nbinom neg_binomial neg_binomial_2",
    multivariate_normal="mvn mvnormal multi_normal dmnorm",
    mixture="gaussian_mixture gmm",
    lkj="lkj_corr lkj_corr_cholesky lkjcorr",
    ordered_logistic="cumulative ordinal ordered_logit",
    hidden_markov="hmm hmm_marginal",
    skew_normal="skewnorm",
    beta_binomial="betabinom",
    von_mises="vonmises",
)
# Distributions that Stan and brms name for their link function or their parts.
_WITH_LINK = {
    "bernoulli_logit": "bernoulli(logit=eta)",
    "binomial_logit": "binomial(n, logit=eta)",
    "poisson_log": "poisson(log=eta)",
    "neg_binomial_2_log": "negative_binomial(log=eta, dispersion=phi)",
    "categorical_logit": "categorical(logit=[0, a, b])",
    "multi_normal_cholesky": "multivariate_normal(mean, sd=s, correlation=R)",
    "zero_inflated_poisson": "zero_inflated(p, poisson(rate))",
    "hurdle_poisson": "hurdle(p, poisson(rate))",
}
_KEYWORD_MEANINGS = meanings_of(
    low="a min minimum",
    high="b max maximum",
    shape="a alpha k c",
    rate="lambda lam λ",
    a="alpha shape1",
    b="beta shape2",
    df="nu dof k",
    loc="mean mu location",
    scale="sigma",
    n="size trials",
    p="prob probs theta",
    mean="mu loc",
)
# Where another tool's keyword has no equal here, by the family and the keyword.
_SHIFTED = "SciPy's uniform(loc, scale) is uniform(loc, loc + scale) here. Give `low` and `high`."
_OF_THE_LOG = (
    "Give `mu` and `sigma`, the mean and sd of the logarithm. SciPy's s is sigma, and its scale is exp(mu)."
)
_KEYWORD_ADVICE = {
    ("poisson", "mu"): "Did you mean 'rate'?",
    ("gamma", "beta"): "Give `rate` or `scale`, for a mean of shape / rate or shape * scale.",
    **{("uniform", keyword): _SHIFTED for keyword in ("loc", "scale")},
    **{("lognormal", keyword): _OF_THE_LOG for keyword in ("s", "loc", "scale", "mean", "sd")},
    **{
        ("normal", keyword): "Give `sd`, the square root of the variance."
        for keyword in ("var", "variance", "sigma2")
    },
    **{
        ("normal", keyword): "For a covariance matrix, use multivariate_normal."
        for keyword in ("cov", "covariance")
    },
}


def unknown_distribution(written: str, known: Iterable[str]) -> str:
    name = written.lower()
    advice = (
        f"Write {_WITH_LINK[name]}." if name in _WITH_LINK else suggest(name, known, DISTRIBUTION_MEANINGS)
    )
    return f"Unknown distribution '{written}'. {advice}"


def for_keyword(family: str, keyword: str, known: Iterable[str]) -> str:
    if "censor" in keyword:
        return "`right_censored`, `left_censored` and `interval_end` are for observed data in a model."
    if keyword in ("weights", "interval_end"):
        return "It is for observed data in a model, and goes in the outermost distribution."
    if keyword in ("reference", "ordered"):
        return "It is for the prior of a vector in a model."
    return _KEYWORD_ADVICE.get((family, keyword)) or suggest(keyword, known, _KEYWORD_MEANINGS)
