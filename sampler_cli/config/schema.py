"""The top level of a config. Each target and each method declares its own part."""

from contextlib import nullcontext
from typing import Annotated, Any, Literal

from pydantic import Field

from sampler_cli.config.fields import (
    OFF,
    ON,
    Choice,
    Names,
    Number,
    OneOrMore,
    evaluated,
    number,
    positive,
    reading,
)
from sampler_cli.config.figures import Figures
from sampler_cli.config.keys import is_word
from sampler_cli.config.sections import Section
from sampler_cli.display.intervals import USUAL_COVERAGE, interval_ends
from sampler_cli.distributions import functions  # noqa: F401  (so that any formula can call ppf and the like)
from sampler_cli.errors import InvalidInput, at, collecting
from sampler_cli.formula.build import Scope, check_new_name
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant


def _read_limit(value: Any, constants: Scope) -> Any:
    if is_word(value, *OFF):
        return "off"
    return None if is_word(value, *ON) else positive(value, constants)


def _read_switch(value: Any, constants: Scope) -> Any:
    if not is_word(value, *ON, *OFF):
        raise InvalidInput("This check has no limit to change. Write `off` or `on`.")
    return _read_limit(value, constants)


def _read_coverage(value: Any, constants: Scope) -> float:
    if not 0 < (coverage := number(value, constants)) < 1:
        raise InvalidInput(f"Give a probability between 0 and 1, such as 0.95, and not {coverage:g}.")
    return coverage


LimitOrOff = Annotated[float | Literal["off"] | None, reading(_read_limit)]
OnOrOff = Annotated[Literal["off"] | None, reading(_read_switch)]
Backend = Literal["auto", "numpy", "compiled"]


class Checks(Section):
    r_hat: LimitOrOff = None
    ess: LimitOrOff = None
    exact: LimitOrOff = None
    pareto_k: LimitOrOff = None
    resolution: LimitOrOff = None
    precision: LimitOrOff = None
    ode: LimitOrOff = None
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
    levels: OnOrOff = None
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


class Config(Section):
    extends: str | None = Field(
        None, description="Another config, or a bundled example, that supplies whatever this one leaves out."
    )
    name: str | None = Field(
        None,
        description="The run's name, used for its folder and its report. Default: the config file's name.",
    )
    target: Any = Field(
        description=(
            "What to sample: the name of a built-in target, a distribution, or a mapping such as a model."
        )
    )
    method: str = Field(description="The sampling method. `auto` chooses one for the target.")
    params: dict[str, Any] = Field(
        {}, description="The method's parameters, such as `iterations` and `seed`."
    )
    backend: Annotated[list[Annotated[Backend, Choice]], OneOrMore] = Field(
        ["auto"],
        min_length=1,
        description=(
            "What runs the sampler's inner loops: `numpy`, or `compiled` machine code, which needs the extra"
            " `fast`. `auto` compiles a run that is long enough to gain by it. With `method: auto`, a list"
            " gives each attempt its own, and the last holds for the rest."
        ),
    )
    constants: dict[str, Any] = Field(
        {},
        description=(
            "Named values, which can be used in any formula or in place of any number. A sweep can vary them."
        ),
    )
    functions: dict[str, Any] = Field(
        {},
        description=(
            'Your own Python functions, which any formula can call, as in {flow: "sim.py:flow"}. They need'
            " --allow-code."
        ),
    )
    quantities: dict[str, Any] = Field(
        {},
        description=(
            "Named formulas in the variables, which are estimated as the variables are. Each may use those"
            " above it."
        ),
    )
    report: Names | None = Field(
        None,
        min_length=1,
        description="The variables and quantities to estimate and check. Default: all of them.",
    )
    quantiles: Annotated[list[Annotated[Number, Field(gt=0, lt=1)]], OneOrMore] = Field(
        [],
        description=(
            "Probabilities of further quantiles to estimate. The 5%, 50% and 95% quantiles are always"
            " reported, as `q05`, `q50` and `q95`. Others are named likewise, so 0.999 gives `q99_9`."
        ),
    )
    coverage: Annotated[float, reading(_read_coverage)] = Field(
        USUAL_COVERAGE, description="The probability in the central interval that tables and figures show."
    )
    expect: dict[str, dict[str, Number]] = Field(
        {},
        description=(
            "Your own assertions about the results. If one is false, the run fails the check `expect`."
        ),
    )
    checks: Checks = Field(
        default_factory=Checks, description="By the name of a check, a new limit for it, or `off` to skip it."
    )
    stop: dict[str, Any] = Field(
        {},
        description=(
            "A stopping rule. The run continues until its estimates reach this Monte Carlo standard error"
            " (`mcse`), relative error (`relative_mcse`) or effective sample size (`ess`)."
        ),
    )
    sweep: dict[str, Any] = Field(
        {},
        description=(
            "What `sampler sweep` runs: a list of values for each setting to vary, or explicit `cases`."
        ),
    )
    figures: Figures = Field(
        default_factory=Figures,
        description="How the figures are drawn: their style, format, title, labels and limits.",
    )

    @property
    def probabilities(self) -> list[float]:
        """The probabilities of the quantiles that are asked for, besides the usual ones."""
        return [*self.quantiles, *(() if self.coverage == USUAL_COVERAGE else interval_ends(self.coverage))]


def constants_of(written: Any, mistakes: list[InvalidInput] | None = None) -> Scope:
    """Evaluates the config's constants in order, so that each may use those above it.

    Given a list of `mistakes`, it adds to that in place of raising, and leaves the faulty constants out.
    """
    scope: dict[str, Node] = {}
    for name, value in written.items() if isinstance(written, dict) else ():
        with nullcontext() if mistakes is None else collecting(mistakes), at("constants", name):
            check_new_name(name, scope)
            numbers = evaluated(value, scope)
            try:
                scope[name] = constant(numbers)
            except ValueError:
                raise InvalidInput("The rows differ in length. Give them the same one.") from None
    return scope
