"""The config's `figures` block."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from sampler_cli.config.fields import Choice, Switch, Whole, number, reading, with_aliases
from sampler_cli.config.sections import Section
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope

_PRINT_DPI = 300


def _read_limits(value: Any, constants: Scope) -> list[float]:
    if not isinstance(value, list) or len(value) != 2:
        raise InvalidInput("Expected the two ends of the axis, such as [-10, 10].")
    low, high = (number(end, constants) for end in value)
    if low >= high:
        raise InvalidInput(f"The first end must be below the second, but they are {low:g} and {high:g}.")
    return [low, high]


def _read_text(value: Any, constants: Scope) -> str:
    if not isinstance(value, str):
        raise InvalidInput("Expected some text. Put it in quotes if it has a bracket, a comma or a colon.")
    return value


def _read_names(value: Any, constants: Scope) -> Any:
    return value.replace(",", " ").split() if isinstance(value, str) else value


Limits = Annotated[list[float], reading(_read_limits)]
Text = Annotated[str, reading(_read_text)]


class Figures(Section):
    bins: Whole | None = Field(
        default=None, ge=2, le=5000, description="The bins of a histogram. Default: chosen from the ESS."
    )
    format: Annotated[Literal["png", "svg", "pdf"], Choice] = Field(
        default="png", description="The format of the files in `figures/`."
    )
    dpi: Whole = Field(
        default=130, ge=30, le=600, description="Dots per inch. The paper style's default is 300."
    )
    style: Annotated[Literal["screen", "slide", "paper"], with_aliases(slides="slide")] = Field(
        default="screen", description="`slide` has large text, and `paper` fits a journal's column."
    )
    title: Text | None = Field(default=None, description="A title above every figure.")
    labels: dict[str, Text] = Field(default={}, description="By a variable's name, the text to show for it.")
    limits: dict[str, Limits] = Field(default={}, description="By a variable's name, the ends of its axis.")
    only: Annotated[list[str], reading(_read_names)] | None = Field(
        default=None, min_length=1, description="The names of the figures to draw. Default: all of them."
    )
    curves: dict[str, Text] = Field(
        default={}, description="By a vector's name, the column to draw it against, with its interval."
    )
    points: Switch = Field(default=True, description="In a sweep, whether each point gets its own figures.")
    animate: Switch = Field(default=False, description="Whether to show single steps in `steps.gif`.")

    @property
    def resolution(self) -> int:
        return _PRINT_DPI if self.style == "paper" and "dpi" not in self.model_fields_set else self.dpi

    def wants(self, name: str) -> bool:
        """Whether to draw the figure with this file name. In `only`, `curves` stands for every curve."""
        return self.only is None or name in self.only or (name.startswith("curve_") and "curves" in self.only)

    @model_serializer(mode="wrap")
    def _without_defaults(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leaves out the options that were not given, so that any release can read a stored config."""
        kept = {"format", *self.model_fields_set}
        return {key: value for key, value in serialise(self).items() if key in kept} | {
            "dpi": self.resolution
        }
