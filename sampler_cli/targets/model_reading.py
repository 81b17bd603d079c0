"""Reads a model's config: its keys, its statements, and the data that they name."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from sampler_cli.config.fields import Number, Switch, Whole
from sampler_cli.config.inputs import Inputs
from sampler_cli.data import loading
from sampler_cli.data.keys import DataKeys
from sampler_cli.data.labels import with_labels_checked
from sampler_cli.data.nodes import node_of
from sampler_cli.data.selection import selected
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula import ode
from sampler_cli.formula.build import Scope
from sampler_cli.formula.syntax.statements import parse_statements
from sampler_cli.models.building import Written
from sampler_cli.models.ordering import data_names, in_dependency_order


def _require_triple(written: Any) -> Any:
    if not isinstance(written, list) or len(written) != 3:
        raise InvalidInput("Each entry is two unknowns and their rank correlation, as in [[a, b, 0.6]].")
    return written


class ModelSpec(DataKeys):
    model: str
    prior_only: Switch = Field(
        False, description="Whether to leave the likelihood out, for a check of the priors."
    )
    held_out: dict[str, list[Annotated[Whole, Field(ge=0)]]] = Field(
        {}, description="By the left side of a ~, the rows to leave out of the likelihood, numbered from 0."
    )
    rank_correlations: list[Annotated[tuple[str, str, Number], BeforeValidator(_require_triple)]] = Field(
        [],
        description=(
            "With nothing observed: pairs of unknowns and their Spearman correlations, as in [[a, b, 0.6]]."
            " A Gaussian copula ties them together."
        ),
    )
    ode_tolerance: Number = Field(
        ode.TOLERANCE,
        ge=1e-12,
        le=0.1,
        description="The relative error that each step of an ODE's solver may have.",
    )


def read_model(
    spec: ModelSpec, constants: Scope, inputs: Inputs, warnings: list[str], notes: list[str]
) -> tuple[Written, set[str]]:
    """Returns the model with its data, and every name in its statements. Adds to the warnings and notes."""
    columns = loading.load(spec, constants, inputs, warnings)
    with at("model"):
        statements = parse_statements(spec.model)
    columns = loading.renamed_to_match(columns, data_names(statements, columns, constants), warnings)
    used = {name for each in statements for name in each.names}
    columns = selected(columns, spec, constants, used, notes)
    with at("model"):
        formulas = [tree for each in statements for tree in each.formulas]
        checked = with_labels_checked(columns, formulas, (), warnings)
        columns = {name: replace(column, name=name) for name, column in checked.items()}
        known = {**constants, **{name: node_of(column) for name, column in columns.items()}}
        blocks = in_dependency_order(statements, known)
    return Written(blocks, known, columns, spec.ode_tolerance, spec.prior_only, spec.held_out), used
