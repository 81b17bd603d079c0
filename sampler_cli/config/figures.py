"""The config's `figures` block."""

from typing import Annotated, Literal

from pydantic import Field

from sampler_cli.config.fields import Choice, Section, Whole


class Figures(Section):
    bins: Whole | None = Field(default=None, ge=2, le=5000)
    format: Annotated[Literal["png", "svg", "pdf"], Choice] = "png"
    dpi: Whole = Field(default=130, ge=30, le=600)
