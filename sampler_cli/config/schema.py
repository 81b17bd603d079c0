"""The top level of a config. Each target and each method declares its own part."""

from typing import Annotated, Any, Literal

from pydantic import Field

from sampler_cli.config.fields import (
    Choice,
    Names,
    Number,
    Section,
    Whole,
    evaluated,
    is_word,
    positive,
    reading,
)
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula.build import Scope, check_new_name
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant


def _setting(value: Any, constants: Scope) -> Any:
    if is_word(value, "off", "false", "no"):
        return "off"
    return None if is_word(value, "on", "true", "yes") else positive(value, constants)


def _switch(value: Any, constants: Scope) -> Any:
    if not is_word(value, "off", "false", "no", "on", "true", "yes"):
        raise InvalidInput("This check has no limit to move. Write `off` or `on`.")
    return _setting(value, constants)


LimitOrOff = Annotated[float | Literal["off"] | None, reading(_setting)]
OnOrOff = Annotated[Literal["off"] | None, reading(_switch)]


class Checks(Section):
    r_hat: LimitOrOff = None
    ess: LimitOrOff = None
    exact: LimitOrOff = None
    pareto_k: LimitOrOff = None
    resolution: LimitOrOff = None
    envelope: OnOrOff = None
    missed_mass: OnOrOff = None
    uniformity: OnOrOff = None
    irreducible: OnOrOff = None
    map: OnOrOff = None
    conditionals: OnOrOff = None
    convergence: OnOrOff = None
    interval: OnOrOff = None
    divergences: OnOrOff = None
    burn_in: OnOrOff = None
    proper: OnOrOff = None
    round_trips: OnOrOff = None
    replicates: OnOrOff = None
    moves: OnOrOff = None
    acceptance: OnOrOff = None
    inversion: OnOrOff = None
    symmetry: OnOrOff = None
    quantities: OnOrOff = None
    stop: OnOrOff = None
    expect: OnOrOff = None

    def limit(self, name: str, default: float) -> float:
        setting = getattr(self, name)
        return setting if isinstance(setting, float) else default

    def is_on(self, name: str) -> bool:
        return bool(getattr(self, name) != "off")


class Figures(Section):
    bins: Whole | None = Field(default=None, ge=2, le=5000)
    format: Annotated[Literal["png", "svg", "pdf"], Choice] = "png"
    dpi: Whole = Field(default=130, ge=30, le=600)


class Config(Section):
    name: str | None = Field(None, description="For the folder and the report. Default: the file's name.")
    target: Any = Field(description="What to sample: a name, a distribution, or a mapping such as a model.")
    method: str = Field(description="How to sample it. `auto` chooses.")
    params: dict[str, Any] = Field(
        {}, description="The method's parameters, such as `iterations` and `seed`."
    )
    constants: dict[str, Any] = Field({}, description="Names for any formula or number. They can be swept.")
    quantities: dict[str, Any] = Field(
        {}, description="More formulas to estimate. Each may use those above it."
    )
    report: Names | None = Field(
        None, min_length=1, description="Estimate and check only these. Default: everything."
    )
    quantiles: Annotated[
        list[Annotated[Number, Field(gt=0, lt=1)]],
        reading(lambda value, _: value if isinstance(value, list) else [value]),
    ] = Field([], description="Beside q05, q50 and q95. 0.999 is named q99_9.")
    expect: dict[str, dict[str, Number]] = Field(
        {}, description="Your own assertions, which are checks like any other."
    )
    checks: Checks = Field(default_factory=Checks, description="Moves a check's limit, or turns it `off`.")
    stop: dict[str, Any] = Field({}, description="The `mcse`, `relative_mcse` or `ess` to go on to.")
    sweep: dict[str, Any] = Field({}, description="Values by setting, or `cases`, for `sampler sweep`.")
    figures: Figures = Field(
        default_factory=Figures, description="`bins`, `dpi`, and `format`: png, svg or pdf."
    )

    @classmethod
    def unknown_key(cls, written: str) -> str:
        if is_word(written, "iterations", "seed", "burn_in", "chains", "sigma_q", "m", "proposal"):
            return f"'{written}' belongs under `params`. Indent it there."
        return super().unknown_key(written)


def constants_of(written: Any) -> Scope:
    """Each constant may use those above it."""
    scope: dict[str, Node] = {}
    for name, value in written.items() if isinstance(written, dict) else ():
        with at("constants", name):
            check_new_name(name, scope)
            numbers = evaluated(value, scope)
            try:
                scope[name] = constant(numbers)
            except ValueError:
                raise InvalidInput("The rows differ in length. Give them the same one.") from None
    return scope
