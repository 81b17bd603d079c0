"""Respells a whole config, once its bases and overrides are in and its method is settled."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from sampler_cli.config import spellings
from sampler_cli.config.keys import canonical, is_word
from sampler_cli.config.layout import Edits, Entry
from sampler_cli.config.loading import laid_out
from sampler_cli.config.overrides import key_for
from sampler_cli.config.source import Source
from sampler_cli.config.spellings import (
    FAMILY_KEYS,
    NAMING_KEYS,
    method_of,
    usual_parameter,
    usual_target_key,
)
from sampler_cli.errors import InvalidInput, Key, collecting
from sampler_cli.formula.build import OF_A_DISTRIBUTION
from sampler_cli.formula.functions import ALIASES, FUNCTIONS
from sampler_cli.formula.syntax.tokens import WORD, plain_signs
from sampler_cli.methods import registry
from sampler_cli.runs.respelling import formulas, mappings
from sampler_cli.targets.catalogue import FILE_NAME, KINDS

DATA_KEYS = ("data", "encoding", "text", "levels", "missing", "rows")
# The keys of a target that hold data, paths or labels, and never a formula.
_LITERAL = (*(key for key in DATA_KEYS if key != "rows"), "table", "python", "states", "evidence")
_LABEL_PARAMS = ("cluster", "strata", "response", "features")  # each holds columns' names as they are
_WITH_FORMULAS = ("constants", "quantities", "quantiles", "expect", "checks", "stop")


def respelt(source: Source) -> Source:
    """Returns the config in its usual spellings, to be run. What cannot be respelt is noted, and left out."""
    source = laid_out(_without_foreign_parameters(source))
    respelling = _Respelling(source)
    return source.edited(respelling.config(source.data, (), method_of(source.data)), respelling.edits)


def respelt_sweep(source: Source) -> Source:
    """Returns a valid sweep's config in its usual spellings, as far as those give the same points."""
    source = _without_foreign_parameters(source)
    swept = [key_for(source, name) for name in source.get("sweep")]
    # A path such as proposal.sd leads into a value as it is written.
    kept = [key[:depth] for key in swept if len(key) > (depth := 2 if key[0] == "params" else 1)]
    respelling = _Respelling(source, kept)
    cases = [case for case in source.get("sweep", "cases") or () if isinstance(case, dict)]

    def method_at(*holders: dict[str, Any]) -> str | None:
        """The one method of these points. With several, a name such as n_samples has several meanings."""
        methods = {method_of(holder) or method_of(source.data) for holder in holders}
        return methods.pop() if len(methods) == 1 and ("method",) not in swept else None

    data = respelling.config(source.data, (), method_at(source.data, *cases))
    if cases:
        data["sweep"] = data["sweep"] | {
            "cases": [respelling.config(each, (), method_at(each)) for each in cases]
        }
    # What every case replaces has not been validated, and is stored as it is if it cannot be respelt.
    return source if respelling.edits.mistakes else replace(source, data=data)


class _Respelling:
    """Each method takes a value with its old key, and returns the value in its usual form."""

    def __init__(self, source: Source, kept: Collection[Key] = ()) -> None:
        self.source = source
        self.kept = kept
        self.edits = Edits()
        states = re.findall(rf"\bd({WORD})\s*/\s*dt\b", str(source.get("target", "model")))
        functions = written if isinstance(written := source.get("functions"), dict) else {}
        self.formula = formulas.FormulaRespelling(self.edits.warnings, self.is_free, [*states, *functions])

    def config(self, written: dict[str, Any], key: Key, method: str | None) -> dict[str, Any]:
        """Respells a config, a case or a kernel, whose parameters are those of `method` if that is known."""
        result = dict(written)
        if method_of(written) in registry.METHODS:
            result["method"] = method_of(written)
        if "target" in written and ("target",) not in self.kept:
            result["target"] = None
            with collecting(self.edits.mistakes):
                result["target"] = self.target(written["target"], (*key, "target"))
        if isinstance(written.get("params"), dict):
            result["params"] = self.params(written["params"], (*key, "params"), method)
        return result | {name: self.formulas(written[name]) for name in _WITH_FORMULAS if name in written}

    def params(self, written: dict[str, Any], key: Key, method: str | None) -> dict[str, Any]:
        own = registry.parameters(method)

        def usual(name: str) -> str:
            alias = usual_parameter(name, method)
            return own.get(canonical(alias), name if own else alias)

        entries = self.edits.distinct(
            Entry((*key, name), usual(name), value) for name, value in written.items()
        )
        params = self.edits.placed(entries, key)
        for name, entry in entries.items():
            if (*key, name) not in self.kept:
                params[name] = None
                with collecting(self.edits.mistakes):
                    params[name] = self.parameter(entry)
        return params

    def parameter(self, entry: Entry) -> Any:
        key, name, value = entry
        if name == "kernels" and isinstance(value, list):
            return [
                self.config(kernel, (*key, position), method_of(kernel))
                if isinstance(kernel, dict)
                else kernel
                for position, kernel in enumerate(value)
            ]
        if name in _LABEL_PARAMS or (name == "start" and self.source.get("target", "states")):
            return value
        if name not in ("proposal", "base"):
            return self.formulas(value)
        if isinstance(value, dict) and (name == "base" or not _is_one_distribution(value)):
            return {variable: self.distribution(each, (*key, variable)) for variable, each in value.items()}
        return self.distribution(value, key)

    def distribution(self, written: Any, key: Key) -> Any:
        if isinstance(written, dict):
            entries = self.edits.distinct(
                Entry((*key, name), "type" if is_word(name, *FAMILY_KEYS) else canonical(name), value)
                for name, value in written.items()
            )
            if (naming := entries.pop("type", None)) is None:
                raise InvalidInput("Name the distribution, as in {type: normal, mean: 0, sd: 1}.", key)
            written = mappings.as_call(naming, list(entries.values()), self.edits)
        if not isinstance(written, str):
            return written
        return self.formula(written, is_distribution=True)

    def target(self, written: Any, key: Key) -> Any:
        if isinstance(written, str) and _is_formula(written):
            self.edits.moves[*key, "density"] = key
            return {"density": self.formulas(written)}
        if not isinstance(written, dict):
            return self.distribution(written, key)
        entries = self.target_entries(written, key)
        namings = entries.keys() & NAMING_KEYS
        others = entries.keys() - {*namings, *DATA_KEYS}
        is_mixture = any(is_word(entries[name].value, *mappings.MIXTURE_TYPES) for name in namings)
        has_kind = bool(others & KINDS.keys())
        has_lists = bool(others & {"means", "covariances"}) or others > {"weights"}
        has_arguments = bool(namings or others & {"mean", "mu", "loc"}) and not has_lists
        if is_mixture:
            entries = {name: each for name, each in entries.items() if name not in namings}
        elif (has_arguments and not has_kind) or others > {"distribution"}:
            files = {name: value for name, value in written.items() if is_word(name, *DATA_KEYS)}
            call = self.distribution({name: written[name] for name in written if name not in files}, key)
            return {"distribution": call} | files if files else call
        lists = {}
        if (mixture := entries.get("mixture")) and isinstance(mixture.value, dict):
            lists = self.target_entries(mixture.value, mixture.key)
        elif not has_kind and (is_mixture or has_lists):
            lists = {name: entries.pop(name) for name in list(entries) if name != "variables"}
        target = self.edits.placed(entries, key)
        if lists:
            target["mixture"] = mappings.as_components(lists, (*key, "mixture"), self.edits)
        if "distribution" in target:
            target["distribution"] = self.distribution(target["distribution"], entries["distribution"].key)
        return {name: value if name in _LITERAL else self.formulas(value) for name, value in target.items()}

    def target_entries(self, written: dict[str, Any], key: Key) -> dict[str, Entry]:
        return self.edits.distinct(
            Entry((*key, name), usual_target_key(name), value) for name, value in written.items()
        )

    def formulas(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.formulas(item) for item in value]
        if isinstance(value, dict):
            return {name: self.formulas(item) for name, item in value.items()}
        if not isinstance(value, str) or FILE_NAME.fullmatch(value):
            return value
        return self.formula(value)

    def is_free(self, name: str) -> bool:
        """Whether no constant, variable or column can have this name."""
        has_columns = any(self.source.get("target", key) for key in ("data", "table", "network"))
        return not has_columns and not re.search(
            rf"(?<![\w.]){name}\b", str(self.source.data).replace("\\n", " ")
        )


def _without_foreign_parameters(source: Source) -> Source:
    foreign = {name for name, old, new in source.inherited if registry.is_foreign(name, new, [old])}
    if foreign and isinstance(params := source.get("params"), dict):
        source = source.with_value(
            ("params",), {name: params[name] for name in params if name not in foreign}
        )
    return replace(source, inherited=())


def _is_one_distribution(proposal: dict[str, Any]) -> bool:
    """Whether a mapping is one distribution, and not one for each variable, even one called `type`."""
    if any(isinstance(value, dict) for value in proposal.values()):
        return False
    if any(is_word(name, *FAMILY_KEYS) for name in proposal):
        return not all(map(mappings.is_distribution, proposal.values())) or len(proposal) == 1
    return not any(isinstance(value, str) and re.match(WORD, value) for value in proposal.values())


def _is_formula(target: str) -> bool:
    """Whether a target's text is a density, and not meant as a name, a file or a distribution."""
    text = plain_signs(target).strip().lstrip("( ")
    call = re.match(rf"(?:{formulas.MODULE})?([^\W\d][\w.]*)\s*\((.*)", text, re.DOTALL)
    if call is None:
        return not (re.fullmatch(r"[^\W\d][\w\s‐‑-]*|", text) or FILE_NAME.fullmatch(text))
    is_function = call[1] in (
        *FUNCTIONS,
        *OF_A_DISTRIBUTION,
        *ALIASES,
        *spellings.FUNCTIONS,
        "x",
    ) or not text.startswith(call[1])
    return is_function and re.search(rf"\b{WORD}", call[2]) is not None  # exp(2) is meant as a distribution
