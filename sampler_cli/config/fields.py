"""The building blocks of the schema: sections, and typed values read from text."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, model_validator

from sampler_cli.errors import InvalidInput, Key, at, closest, meanings_of, raise_together, shortened, suggest
from sampler_cli.formula.build import Scope, fixed_value
from sampler_cli.formula.syntax.integers import LARGEST_EXACT_FLOAT, exact_integer
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tokens import NUMBER, plain_signs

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


@dataclass(frozen=True)
class SweepRange:
    """Marks a parameter with the values that a sweep tries when it is given none."""

    values: tuple[Any, ...]


class Section(BaseModel):
    """A mapping with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, defer_build=True, extra="forbid")

    @model_validator(mode="wrap")
    @classmethod
    def _read(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """Matches the keys in any spelling, and raises every mistake in the keys and values together."""
        if isinstance(data, cls):
            return data
        if not isinstance(data, dict | None):
            shape = ", ".join(f"{name}: ..." for name in list(cls.model_fields)[:3])
            raise InvalidInput(f"Expected 'key: value' pairs, as in {{{shape}}}, not '{shortened(data)}'.")
        fields = {canonical(name): name for name in cls.model_fields}
        matched: dict[str, Any] = {}
        found = []
        misspelt = set()
        for written, value in (data or {}).items():
            if (name := fields.get(canonical(written))) is None:
                found.append(InvalidInput(unknown_key(written, cls.model_fields), (written,)))
                misspelt.add((closest(canonical(written), cls.model_fields, KEY_MEANINGS),))
            elif name in matched:
                found.append(
                    InvalidInput(f"'{name}' is given twice, in two spellings. Remove one.", (written,))
                )
            else:
                matched[name] = value
        given = {name: value for name, value in matched.items() if value is not None}
        try:
            section = validate(given)
        except ValidationError as failure:
            for mistake in _mistakes(failure, given):
                if len(mistake.key) > 1 or mistake.message != REQUIRED:
                    found.append(mistake)
                elif mistake.key not in misspelt:
                    meaning = cls.model_fields[str(mistake.key[0])].description
                    found.append(InvalidInput(" ".join(filter(None, [REQUIRED, meaning])), mistake.key))
        raise_together(found)
        return section


def unknown_key(written: str, valid: Iterable[str]) -> str:
    if ":" in written or "：" in written:
        return f"Unknown key '{written}'. Put a plain colon and a space between a key and its value."
    names = list(valid)
    shape = KEY_SHAPES.get(closest(canonical(written), names, KEY_MEANINGS))
    advice = suggest(canonical(written), names, KEY_MEANINGS) + (f" Write it as in {shape}." if shape else "")
    return f"Unknown key '{written}'. {advice}"


AnySection = TypeVar("AnySection", bound=Section)

REQUIRED = "This key is required. Add it."
_WORDING = {
    "missing": REQUIRED,
    "dict_type": "Expected 'key: value' pairs, as in {shape}, not {input}.",
    "list_type": "Expected a list such as [a, b], not {input}.",
    "string_type": "Expected one value, not {input}. Put a formula that starts with a bracket in quotes.",
    "greater_than": "Must be above {gt}, not {input}.",
    "greater_than_equal": "Must be at least {ge}, not {input}.",
    "less_than": "Must be below {lt}, not {input}.",
    "less_than_equal": "Must be at most {le}, not {input}.",
    "literal_error": "Must be {expected}, not {input}.",
    "too_short": "Needs at least {min_length} item(s).",
}


def validated(section: type[AnySection], data: Any, constants: Scope | None = None) -> AnySection:
    """Parses a section. Its mistakes are raised together, each at its key."""
    try:
        return section.model_validate(data, context=constants or {})
    except ValidationError as failure:
        raise failure.errors()[0]["ctx"]["error"] from None


def _mistakes(failure: ValidationError, data: Any) -> list[InvalidInput]:
    """Pydantic's errors in our words, with one for each value, however many types it was tried as."""
    found: dict[Key, list[InvalidInput]] = {}
    for error in failure.errors():
        key = error["loc"] if error["type"] == "missing" else _key_within(data, error["loc"])
        context = error.get("ctx", {})
        if not isinstance(cause := context.get("error"), InvalidInput):
            shown = "nothing" if error["input"] is None else f"'{shortened(error['input'])}'"
            wording = _WORDING.get(error["type"])
            context |= {"shape": KEY_SHAPES.get(error["loc"][0], "{a: ..., b: ...}")}
            cause = InvalidInput(wording.format(input=shown, **context) if wording else f"{error['msg']}.")
        found.setdefault(key, [InvalidInput(each.message, (*key, *each.key)) for each in cause.mistakes])
    return [each for together in found.values() for each in together]


def _key_within(data: Any, location: Key) -> Key:
    """The part of Pydantic's location that the user wrote. The rest names a type, or a list that we made."""
    for depth, part in enumerate(location):
        if part not in (
            range(len(data)) if isinstance(data, list) else data if isinstance(data, dict) else ()
        ):
            return location[:depth]
        data = data[part]
    return location


def evaluated(value: Any, constants: Scope) -> Any:
    """Evaluates a number, a formula in the constants, or nested lists of those, to floats."""
    if isinstance(value, list):
        items = []
        for position, item in enumerate(value):
            with at(position):
                items.append(evaluated(item, constants))
        return items
    if not isinstance(value, str | int | float):
        raise InvalidInput(f"Expected a number, not {'nothing' if value is None else shortened(value)}.")
    text = re.sub(r"^([-+]?)\.?inf(inity)?$", r"\1inf", plain_signs(str(value)).strip(), flags=re.I)
    if re.fullmatch(rf"[-+]?{NUMBER}", text):
        return float(text)
    if re.fullmatch(r"[-+\d.]+(,\d+)+", text):
        raise InvalidInput(f"Write the number '{text}' without commas, as in 2.5, 100000 or 1e5.")
    try:
        result = fixed_value(text, constants)
    except InvalidInput as error:
        if re.fullmatch(r"\w+", text) and not constants:
            raise InvalidInput(f"Expected a number, not '{text}'.") from None
        raise InvalidInput(f"Expected a number. {error.message}") from None
    if result.dtype == bool or (result != result).any():
        raise InvalidInput(f"Expected a number, not '{shortened(text)}'.")
    return result.tolist()


def number_or_infinity(value: Any, constants: Scope) -> float:
    result = evaluated(value, constants)
    if isinstance(result, list):
        raise InvalidInput("Expected one number, not a list.")
    return float(result)


def number(value: Any, constants: Scope) -> float:
    result = number_or_infinity(value, constants)
    if not math.isfinite(result):
        raise InvalidInput(f"Expected a finite number, not '{shortened(value)}'.")
    return result


def positive(value: Any, constants: Scope) -> float:
    result = number(value, constants)
    if result <= 0:
        raise InvalidInput(f"Must be above 0, not {result:g}.")
    return result


def whole(value: Any, constants: Scope) -> int:
    result = number(value, constants)
    # Written digits are taken exactly: a float would round a 64-bit seed.
    exact = Decimal(result)
    if re.fullmatch(rf"[-+]?{NUMBER}", str(value)):
        exact = Decimal(str(value))
    elif (computed := exact_integer(parse(str(value)))) is not None:
        return computed
    elif abs(result) > LARGEST_EXACT_FLOAT:
        raise InvalidInput(f"'{shortened(value)}' is too large to work out exactly. Write out its digits.")
    if exact != exact.to_integral_value():
        raise InvalidInput(f"Expected a whole number, not {result:g}.")
    return int(exact)


def reading(reader: Callable[[Any, Scope], Any]) -> BeforeValidator:
    """Makes a field validator that calls `reader` with the value and the config's constants."""

    def read(value: Any, info: ValidationInfo) -> Any:
        return reader(value, info.context or {})

    return BeforeValidator(read)


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and canonical(value) in words


def _array(dimensions: int) -> Callable[[Any, Scope], Any]:
    def read(value: Any, constants: Scope) -> Any:
        result = evaluated(value, constants)
        for _ in range(0 if isinstance(result, list) else dimensions):
            result = [result]
        if any(isinstance(item, list) != (dimensions == 2) for item in result):
            wanted = (
                "a list of rows, as in [[1, 0], [0, 1]]"
                if dimensions == 2
                else "a list of numbers, as in [1, 2]"
            )
            raise InvalidInput(f"Expected {wanted}, not '{shortened(value)}'.")
        return result

    return read


Number = Annotated[float, reading(number)]
Whole = Annotated[int, reading(whole)]
Vector = Annotated[list[Number], reading(_array(1))]
Matrix = Annotated[list[list[Number]], reading(_array(2))]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Choice = BeforeValidator(lambda value: canonical(value) if isinstance(value, str) else value)


def with_aliases(**aliases: str) -> BeforeValidator:
    """As `Choice`, for choices that other tools call by other names."""
    return BeforeValidator(
        lambda value: aliases.get(canonical(value), canonical(value)) if isinstance(value, str) else value
    )
