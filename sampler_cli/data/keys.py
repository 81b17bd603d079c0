"""The keys that stand beside a target's files, and say how to read them."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from sampler_cli.config.fields import Choice, Names
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import Section
from sampler_cli.config.text import decoded
from sampler_cli.errors import InvalidInput, shortened

_ADVICE = "Save it as UTF-8, or name its encoding in the target, as in `encoding: shift_jis`."


class FileKeys(Section):
    encoding: str | None = Field(
        None, description="The encoding of the target's text files, such as shift_jis. Default: guessed."
    )

    @field_validator("encoding")
    @classmethod
    def _require_known(cls, name: str) -> str:
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise InvalidInput(
                f"Unknown encoding '{shortened(name)}'. Give a name such as utf-8, gbk, big5, shift_jis,"
                " cp949, cp1251 or cp1252."
            ) from None
        return name

    def text_of(self, content: bytes, origin: str, inputs: Inputs, notes: list[str]) -> str:
        """Decodes one of the target's files. A doubtful guess is kept for warnings and for errors."""
        guesses: list[str] = []
        text = decoded(content, origin, guesses, self.encoding, _ADVICE)
        notes += guesses
        inputs.guesses += guesses
        return text


class ColumnKeys(FileKeys):
    text: Names = Field([], description="Columns whose cells are labels, even where they look like numbers.")


class DataKeys(ColumnKeys):
    data: Any = None
    levels: dict[str, list[str]] = Field({}, description="By a column's name, its levels in order.")
    rows: str | None = Field(None, description="A condition, such as age >= 18, on the rows to keep.")
    missing: Annotated[Literal["drop"], Choice] | None = Field(
        None, description="`drop` leaves out the rows with a gap in a column that is used."
    )
