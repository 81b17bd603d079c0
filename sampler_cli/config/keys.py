"""Matches a key however it is typed, and advises on one that matches nothing."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from sampler_cli.errors import closest, meanings_of, suggest
from sampler_cli.formula.syntax.tokens import plain_signs

# What other tools and books call these keys. They are not accepted, but the error suggests the right key.
KEY_MEANINGS = meanings_of(
    samples="n size draws n_draws num_samples nsamples sample_size n_accepted 样本数 样本量",
    iterations=(
        "n size draws n_draws num_samples nsamples sample_size samples steps n_steps num_steps iter n_iter"
        " niter num_iterations n_iterations max_iter iter_sampling n_resamples 样本数 样本量 迭代次数"
    ),
    burn_in="burn n_burn n_burnin n_warmup num_warmup iter_warmup tune discard 燃烧期 预热",
    chains="n_chains num_chains nchains walkers 链数",
    thin="thinning n_thin lag",
    start="init inits initial_state initial_value initial_point start_point starting_point x_0 初始值 初值",
    seed="random_state random_seed rng 种子 随机种子",
    sigma_q="sigma sd std scale step step_size stepsize proposal_sd proposal_std proposal_scale 步长",
    proposal="q envelope proposal_distribution 建议分布 提议分布",
    M="bound constant c k",
    target_acceptance="adapt_delta target_accept",
    target="dist target_distribution 目标 目标分布",
    method="sampler algorithm 方法 算法",
    params="options settings args 参数",
    figures="plot plots",
    density="formula function expression f p 密度 密度函数",
    log_density="logp log_prob log_p lp",
    variables="support bounds domain range limits vars",
    covariance="cov variance var",
    covariances="cov covariance variances",
    mean="mu loc",
    means="mu mus mean",
    mixture="components",
    probabilities="p probs pmf weights",
    transition_matrix="p matrix transitions transition 转移矩阵",
    level="confidence_level confidence",
)
# Examples for errors to show, of the keys whose value is a mapping from the user's own names.
KEY_SHAPES: dict[object, str] = {
    "variables": "variables: {x: [0, 1]}",
    "constants": "constants: {a: 2}",
    "quantities": "quantities: {p: x > 0}",
    "expect": "expect: {x: {mean: 0}}",
    "stop": "stop: {mcse: 0.01}",
    "sweep": "sweep: {sigma_q: [1, 10]}",
    "base": 'base: {u: "uniform(0, 1)"}',
    "map": "map: {x: -log(u)}",
}


@lru_cache(4096)
def canonical(name: str) -> str:
    """Normalises a key or a method's name, which may have any case, hyphens, spaces or a Greek sigma."""
    return re.sub(r"[-‐‑\s]+", "_", plain_signs(name).strip().casefold()).replace("σ", "sigma")


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and canonical(value) in words


def unknown_key(written: str, valid: Iterable[str]) -> str:
    if ":" in written or "：" in written:
        return f"Unknown key '{written}'. Put a plain colon and a space between a key and its value."
    names = list(valid)
    shape = KEY_SHAPES.get(closest(canonical(written), names, KEY_MEANINGS))
    advice = suggest(canonical(written), names, KEY_MEANINGS) + (f" Write it as in {shape}." if shape else "")
    return f"Unknown key '{written}'. {advice}"
