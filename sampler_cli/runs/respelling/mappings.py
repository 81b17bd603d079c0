"""Respells a distribution or a Gaussian mixture that is written as a mapping."""

import re
from typing import Any

from sampler_cli.config.keys import unknown_key
from sampler_cli.config.layout import Edits, Entry
from sampler_cli.config.spellings import DISTRIBUTIONS, usual_argument, usual_family
from sampler_cli.distributions.advice import unknown_distribution
from sampler_cli.distributions.catalogue import CATALOGUE
from sampler_cli.errors import InvalidInput, Key, raise_together, shortened
from sampler_cli.formula.syntax.tokens import WORD, plain_signs

MIXTURE_TYPES = ("gaussian_mixture", "mixture")
MIXTURE_LISTS = {"weights": "weight", "means": "mean", "covariances": "covariance"}
_MIXTURE_SHAPE = (
    "{weights: [0.2, 0.8], means: [[0, 0], [3, 3]], covariances: [[[1, 0], [0, 1]], [[2, 1], [1, 2]]]}"
)


def is_distribution(value: Any) -> bool:
    """Whether a value is a distribution's name or a call of one."""
    call = (
        re.fullmatch(rf"\s*({WORD})\s*(\(.*)?", plain_signs(value), re.DOTALL)
        if isinstance(value, str)
        else None
    )
    return call is not None and (call[1].lower() in CATALOGUE or bool(call[2] and call[1] in DISTRIBUTIONS))


def as_call(naming: Entry, arguments: list[Entry], edits: Edits) -> str:
    """Writes {type: normal, mean: 0, sd: 1} as normal(mean=0, sd=1)."""
    written = naming.value
    if not isinstance(written, str) or (arguments and not re.fullmatch(r"[\w -]+", written)):
        raise InvalidInput(
            "Give a distribution's name here, as in {type: normal, mean: 0, sd: 1}.", naming.key
        )
    if not arguments:
        return written
    family = usual_family(written)
    if family not in CATALOGUE:
        raise InvalidInput(unknown_distribution(written, CATALOGUE), naming.key)
    entry = CATALOGUE[family]
    # Without the end itself, a bound would only truncate the default range.
    absent = set(entry.parameters) - {each.name for each in arguments}
    ends = {bound: end for bound, end in (("lower", "low"), ("upper", "high")) if end in absent}
    given = edits.distinct(
        each._replace(name=ends.get(each.name) or usual_argument(each.name, family)) for each in arguments
    )
    raise_together(
        [
            InvalidInput(entry.unknown_keyword(name), each.key)
            for name, each in given.items()
            if name not in entry.keywords
        ]
    )
    keywords = (
        f"{name}={_as_formula(each.value, each.key)}"
        for name, each in given.items()
        if each.value is not None
    )
    return f"{family}({', '.join(keywords)})"


def _as_formula(value: Any, key: Key) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_as_formula(item, key) for item in value)}]"
    if isinstance(value, dict | None):
        raise InvalidInput(f"Expected a number or a list such as [0, 1], not '{shortened(value)}'.", key)
    return re.sub(r"^([-+]?)\.inf$", r"\1inf", str(value), flags=re.I)


def as_components(lists: dict[str, Entry], within: Key, edits: Edits) -> list[dict[str, Any]]:
    """Turns a mixture's lists of weights, means and covariances into the list of components at `within`."""
    raise_together(
        [
            InvalidInput(unknown_key(name, [*MIXTURE_LISTS, "mixture"]), each.key)
            for name, each in lists.items()
            if name not in MIXTURE_LISTS
        ]
    )
    first = next(iter(lists.values()))
    for name in ("means", "covariances"):
        if name not in lists:
            raise InvalidInput(f"A mixture needs `{name}`, as in {_MIXTURE_SHAPE}.", first.key[:-1])
    for name, each in lists.items():
        if not isinstance(each.value, list) or not each.value:
            raise InvalidInput(
                f"Expected a list with an item for each component, as in {_MIXTURE_SHAPE}.", each.key
            )
        if len(each.value) != len(first.value):
            raise InvalidInput(
                f"There are {len(each.value)} {name} for {len(first.value)} {first.name}. Give one of each"
                f" for every component, as in {_MIXTURE_SHAPE}.",
                each.key,
            )
    edits.moves[within] = first.key
    return [
        edits.placed(
            {
                MIXTURE_LISTS[name]: Entry((*each.key, position), name, each.value[position])
                for name, each in lists.items()
            },
            (*within, position),
        )
        for position in range(len(first.value))
    ]
