"""The other names that are read for keys, methods, distributions and functions. docs/config.md lists them."""

import re
from collections.abc import Mapping
from typing import Any

from sampler_cli.config.keys import canonical, is_word
from sampler_cli.errors import Key

NAMING_KEYS = ("name", "type")  # either names a method or a distribution that is written as a mapping
FAMILY_KEYS = (*NAMING_KEYS, "distribution")  # any of them names a distribution beside its arguments
KEYS = {"distribution": "target", "parameters": "params"}
TARGET_KEYS = {"pdf": "density", "logpdf": "log_density", "covs": "covariances"}
DISTRIBUTIONS = {"N": "normal", "U": "uniform"}
FUNCTIONS = {"inv_logit": "expit", "sigmoid": "expit"}
# Other keywords, from SciPy and from textbooks. Each means exactly what ours does.
KEYWORDS = {
    "normal": dict.fromkeys(["loc", "mu", "μ"], "mean") | dict.fromkeys(["scale", "sigma", "σ", "std"], "sd"),
    "half_normal": {"scale": "sd", "sigma": "sd"},
    "multivariate_normal": {"cov": "covariance"},
}

# Every method, with its other names. Any of them may have a `METHOD_ENDING`.
METHOD_NAMES = {
    "auto": "自动",
    "lcg": "线性同余 线性同余发生器 线性同余生成器",
    "inverse_transform": "inverse_cdf 逆变换 反变换 反函数 逆函数",
    "transform": "变换",
    "box_muller": "box_muller变换",
    "rejection": "accept_reject 拒绝 接受_拒绝 接受拒绝 舍选",
    "adaptive_rejection": "ars 自适应拒绝",
    "grid": "网格 网格近似",
    "importance": "重要性 重要",
    "sir": "重要性重 采样_重要性_重 采样重要性重",
    "ancestral": "祖先 原始",
    "sensitivity": "",
    "logic_sampling": "逻辑",
    "likelihood_weighting": "似然加权",
    "subset_simulation": "子集模拟",
    "markov_chain": "马尔可夫链 马尔科夫链 马氏链",
    "metropolis_hastings": "mh m_h 梅特罗波利斯_黑斯廷斯",
    "metropolis": "梅特罗波利斯",
    "gibbs": "吉布斯",
    "slice": "切片",
    "arms": "",
    "hmc": "哈密顿蒙特卡洛 哈密顿蒙特卡罗 混合蒙特卡洛 混合蒙特卡罗",
    "nuts": "no_u_turn no_u_turn_sampler no_uturn 不掉头 无回转",
    "ensemble": "",
    "parallel_tempering": "并行回火",
    "smc": "序贯蒙特卡洛 序贯蒙特卡罗",
    "kernel_mixture": "",
    "kernel_cycle": "",
    "mcem": "蒙特卡洛em 蒙特卡罗em",
    "data_augmentation": "数据增广 数据扩充",
    "bootstrap": "自助",
    "jackknife": "刀切",
    "rebalance": "",
}
_METHODS = {other: name for name, others in METHOD_NAMES.items() for other in (name, *others.split())}
METHOD_ENDING = "_sampling|(_)?(采样|抽样|取样)?(算法|方法|法)?"  # the Chinese for "sampling" and "method"
_WITH_SAMPLES = ("rejection", "sir", "mcem")


def usual_key(written: str) -> str:
    return KEYS.get(canonical(written), canonical(written))


def usual_target_key(written: str) -> str:
    return TARGET_KEYS.get(canonical(written), canonical(written))


def usual_method(written: str) -> str:
    """The method's usual name. An unknown name is only made canonical."""
    name = canonical(written)
    return _METHODS.get(name) or _METHODS.get(re.sub(f"({METHOD_ENDING})$", "", name, count=1), name)


def usual_family(written: str) -> str:
    return DISTRIBUTIONS.get(written, canonical(written))


def usual_argument(written: str, family: str) -> str:
    return KEYWORDS.get(family, {}).get(canonical(written), canonical(written))


def method_of(holder: Mapping[str, Any]) -> str | None:
    """The usual name of the method that a config, a case or a kernel names."""
    return usual_method(written) if isinstance(written := holder.get("method"), str) else None


def parameter_aliases(method: str | None) -> dict[str, str]:
    """The usual names of parameters, by their other names. Some depend on the method."""
    aliases = {"burnin": "burn_in", "warmup": "burn_in", "initial": "start"}
    if method is not None:
        aliases["n_samples"] = "samples" if method in _WITH_SAMPLES else "iterations"
    if method not in (None, "lcg"):
        aliases["x0"] = "start"
    if method == "rejection":
        aliases |= {"c": "M", "k": "M"}
    return aliases


def depends_on_method(written: str) -> bool:
    """Whether a name, such as n_samples, stands for different parameters in different methods."""
    return len({usual_parameter(written, method) for method in METHOD_NAMES}) > 1


def usual_parameter(written: str, method: str | None) -> str:
    return parameter_aliases(method).get(canonical(written), written)


def slot_in(mapping: Mapping[str, Any], within: Key, name: str, method: str | None) -> str:
    """The spelling under which the mapping at the key `within` holds this name, or else the name itself."""
    if name in mapping:
        return name
    is_in_distribution = within == ("target",) or any(is_word(part, "proposal", "base") for part in within)
    families = [value for key, value in mapping.items() if is_in_distribution and is_word(key, *FAMILY_KEYS)]

    def meaning(written: str) -> str:
        if not within:
            return usual_key(written)
        if families:
            is_naming = is_word(written, *FAMILY_KEYS)
            return "type" if is_naming else usual_argument(written, usual_family(str(families[0])))
        if within == ("target",):
            return usual_target_key(written)
        if within[0] == "params":
            return canonical(usual_parameter(written, method) if within[-1] == "params" else written)
        # Users' own names are case-sensitive.
        return canonical(written) if within in (("checks",), ("figures",), ("sweep",)) else written

    return next((written for written in mapping if meaning(written) == meaning(name)), name)
