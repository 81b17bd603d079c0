"""A Bayesian model: statements about unknowns and data."""

import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sampler_cli import limits
from sampler_cli.arrays import Array, BatchFunction, Shape
from sampler_cli.config.fields import Number, Switch, Whole
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import validated
from sampler_cli.data import loading
from sampler_cli.data.columns import Column
from sampler_cli.data.keys import DataKeys
from sampler_cli.data.labels import with_labels_checked
from sampler_cli.data.nodes import node_of
from sampler_cli.data.selection import selected
from sampler_cli.distributions.base import Univariate
from sampler_cli.distributions.hidden_markov import HiddenMarkov
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.formula import ode, ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.loops import is_compiling
from sampler_cli.formula.ops import constant, placeholder, text_of, where
from sampler_cli.formula.passes import inspection
from sampler_cli.formula.syntax.statements import Statement, parse_statements
from sampler_cli.formula.syntax.tree import Index, Slice
from sampler_cli.formula.syntax.walking import names_in
from sampler_cli.formula.vectors import total
from sampler_cli.models.building import Written, build_model
from sampler_cli.models.condensing import condensed_total
from sampler_cli.models.copula import Copula, Element, Pair
from sampler_cli.models.ordering import data_names, in_dependency_order
from sampler_cli.models.parts import Factor, Model, Unknown
from sampler_cli.models.predictive import replicated
from sampler_cli.models.replicating import Replicator
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget

# By dimension, the most work per point at which quadrature is still quick.
_INTEGRABLE_WORK = {1: 3000, 2: 150}
_ABSURD_LOG_TAIL = -70  # about 12 standard deviations of a normal prior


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


def _stand_in(name: str, shape: Shape, levels: Levels | None) -> Node:
    return placeholder(shape, levels)


def _closed_gaps(model: Model, kept: Mapping[str, Column]) -> list[str]:
    """Warns if rows were left out from within a series, whose neighbours then count as one step apart."""
    is_series = bool(model.recurrences) or any(
        isinstance(factor.distribution, HiddenMarkov) or _is_lagged(factor.statement)
        for factor in model.observations
    )
    if is_series and any(column.rows and (np.diff(column.rows) > 1).any() for column in kept.values()):
        return [
            "Rows are left out from within a series, so the rows on both sides of each gap count as"
            " neighbours."
        ]
    return []


def _is_lagged(statement: Statement) -> bool:
    left = statement.left
    return (
        isinstance(left, Index) and isinstance(first := left.subscripts[0], Slice) and first.start is not None
    )


class ModelTarget(DensityTarget):
    written_under = "model"
    model: Model

    def __init__(
        self, written: Any, constants: Scope, inputs: Inputs, imputes_censored: bool = False
    ) -> None:
        self._written = written, constants, inputs
        self._is_maximised = False
        self._is_compiling = is_compiling()
        spec = validated(ModelSpec, written, constants)
        remarks: list[str] = []
        columns = loading.load(spec, constants, inputs, remarks)
        with at("model"):
            statements = parse_statements(spec.model)
        columns = loading.renamed_to_match(columns, data_names(statements, columns, constants), remarks)
        self._used = {name for each in statements for name in each.names}
        left_out: list[str] = []
        columns = selected(columns, spec, constants, self._used, left_out)
        with at("model"):
            formulas = [tree for each in statements for tree in each.formulas]
            checked = with_labels_checked(columns, formulas, (), remarks)
            columns = {name: replace(column, name=name) for name, column in checked.items()}
            known = {**constants, **{name: node_of(column) for name, column in columns.items()}}
            self.written = Written(
                in_dependency_order(statements, known),
                known,
                columns,
                spec.ode_tolerance,
                spec.prior_only,
                spec.held_out,
            )
            # The first pass finds the unknowns' shapes, which the point is laid out from.
            first = build_model(self.written, _stand_in, imputes_censored)
            if not first.unknowns:
                raise InvalidInput(
                    "Everything here is observed, so there is nothing to sample. Add an unknown, as in mu ~"
                    " normal(0, 5)."
                )
            # Imputed cells come last, so that the parameters lead every table and figure.
            unknowns = sorted(first.unknowns, key=lambda unknown: unknown.name in first.imputed)
            others = {name: node for name, node in known.items() if name not in first.imputed}
            variables = [
                Variable(each.name, each.shape, each.constraint, levels=each.levels) for each in unknowns
            ]
            super().__init__(variables, others)
            self.model = model = build_model(
                self.written, lambda name, *_: self.scope[name], imputes_censored
            )
            self._require_density()
        if spec.rank_correlations:
            with at("rank_correlations"):
                self._tie(spec.rank_correlations)
        self.scope |= model.derived | model.functions
        self.as_written = dict(model.completed)
        if model.responses and "replicate" not in self.scope:
            self.as_written["replicate"] = Replicator(model, columns, self.point).function
        self.derived = {
            name: node for name, node in model.derived.items() if node.value is None and not text_of(node)
        }
        for each in model.unknowns:
            if each.reference:
                self.derived[f"{each.name}[{each.reference.levels.names[each.reference.position]}]"] = (
                    constant(0)
                )
        self.description = "a model with observations" if model.observations else "a model"
        self.varying_bounds = {
            unknown.name: constraint
            for unknown in model.unknowns
            if unknown.name not in model.imputed and (constraint := unknown.with_varying_bounds)
        }
        self.terms = [factor.log_density for factor in model.factors]
        self.log_density_node = self.without_priors([])
        self.observed = list(
            dict.fromkeys(
                name for factor in model.observations for name in self._observed_in(factor, columns)
            )
        )
        self.notes = [*left_out, *model.notes]
        self.warnings = [*remarks, *self._spelling_warnings(columns), *self._parameter_warnings()]
        self.warnings += _closed_gaps(model, columns)

    def _tie(self, pairs: Sequence[Pair]) -> None:
        elements = {
            name: Element(unknown, position, self.rows[unknown.name].start + position)
            for unknown in self.model.unknowns
            for position, name in enumerate(self.names[self.rows[unknown.name]])
        }
        self.model.copula = Copula(pairs, elements, self.model, self.scope)
        self.model.priors.append(self.model.copula.factor)

    def _require_density(self) -> None:
        for unknown in self.model.unknowns:
            if not unknown.prior.has_density:
                self.has_density = False
                if self.model.observations or self.model.other_terms:
                    raise unknown.statement.refusal(
                        "This hurdle is neither discrete nor continuous, so an unknown can have it only where"
                        " nothing is observed. Write it as a bernoulli unknown times a continuous one."
                    )

    def completed(self, maximised: bool = False) -> "ModelTarget":
        """With its censored values as unknowns. One that is to be maximised needs no finite integral."""
        target = self
        if self.model.is_censored:
            with at("target"):
                target = ModelTarget(*self._written, imputes_censored=True)
        target._is_maximised = maximised
        return target

    def without_priors(self, unknowns: Sequence[Unknown]) -> Node:
        """The joint log density, less the priors of these unknowns."""
        model, left_out = self.model, {self.scope[unknown.name] for unknown in unknowns}
        priors = [factor for factor in model.priors if factor.value not in left_out]
        # Outside a prior's support the other factors may be undefined, so that is settled first.
        possible = constant(True)
        for factor in priors:
            if inspection.is_piecewise(factor.log_density):
                possible &= total(factor.log_density) > -math.inf
        return where(possible, condensed_total([*priors, *model.observations, *model.other_terms]), -math.inf)

    @cached_property
    def log_likelihood(self) -> BatchFunction:
        terms = (total(factor.log_density) for factor in (*self.model.observations, *self.model.other_terms))
        return self.tolerant(sum(terms, constant(0)))

    def _observed_in(self, factor: Factor, columns: dict[str, Column]) -> list[str]:
        names = names_in(factor.statement.left)
        return [name for name in names if name in columns][:1] or names[:1]

    def _spelling_warnings(self, columns: dict[str, Column]) -> Iterator[str]:
        unused = {name.casefold(): name for name in columns if name not in self._used}
        for name in (name for name in self.rows if name not in self.model.imputed):
            cutoff = 0.75 if len(name) > 3 else 0.6
            for near in difflib.get_close_matches(name.casefold(), unused, n=1, cutoff=cutoff):
                yield (
                    f"'{name}' is not in the data, so it is sampled, not observed. Did you mean the column"
                    f" '{unused[near]}'?"
                )
        if (
            columns
            and not self.written.prior_only
            and not self.model.observations
            and not self.model.other_terms
        ):
            yield f"Nothing is observed: no column of the data ({listed(columns)}) is on the left of a ~."

    def _parameter_warnings(self) -> Iterator[str]:
        for factor in self.model.factors:
            conditions = factor.distribution.conditions if factor.distribution else ()
            conditions = tuple(each for each in conditions if not inspection.calls_user_code([each]))
            if conditions and not all(
                holds.all() for holds in Program([self.point], conditions).outputs(self._probes)
            ):
                yield (
                    f"In `{factor.statement.text}` a parameter can leave its valid range. Such points get"
                    " zero density; a bounded prior or a link such as exp() or logit= would avoid that."
                )

    @cached_property
    def _probes(self) -> Array:
        points = self.unconstrained.constrain(
            np.random.default_rng(0).normal(0, 2, (self.unconstrained.dimension, 16))
        )
        whole = np.clip(np.round(points), self.lower[:, None], self.upper[:, None])
        return np.where(self.discrete[:, None], whole, points)

    @cached_property
    def has_compiled_loop(self) -> bool:
        solves = bool(self.model.functions) and self._is_compiling
        return solves or inspection.has_compiled_loop([*self.terms, *self.derived.values()])

    @property
    def flat_priors(self) -> list[str]:
        return [unknown.name for unknown in self.model.unknowns if not unknown.prior.is_proper]

    @property
    def is_known_proper(self) -> bool:
        return not self.flat_priors

    @property
    def is_integrable(self) -> bool:
        is_cheap = self.work_per_point <= _INTEGRABLE_WORK.get(self.dimension, 0)
        is_cheap &= not inspection.ode_solutions(self.terms)  # which take far more steps out in the tails
        return (
            super().is_integrable
            and is_cheap
            and self.has_volume
            and self.has_density
            and not self._is_maximised
        )

    def nowhere_positive(self, tried: Array | None = None) -> InvalidInput:
        for factor in self.model.factors if tried is not None else ():
            assert tried is not None
            solutions = [total(each) for each in inspection.ode_solutions([factor.log_density])]
            logs, *solved = Program([self.point], [total(factor.log_density), *solutions]).outputs(tried)
            if solved and np.isnan(solved).any(axis=0).all():
                return factor.statement.refusal(
                    "The ODE could not be solved at any value that was tried. It is too stiff for the"
                    " solver, or its solution blows up or is undefined. Check its signs, replace a fast"
                    f" state by its equilibrium, or allow more steps with {limits.ODE_STEPS.variable}."
                )
            if not np.isfinite(logs).any():
                return factor.statement.refusal(
                    "This is impossible or undefined at every value that was tried. Check the data against"
                    " the distribution, and that the priors reach values which can explain it."
                )
        return InvalidInput(
            "No values were found that make all statements possible at once. Widen the priors."
        )

    def _is_absurd(self, points: Array) -> Array:
        return np.asarray(self._smallest_prior_tail(points) < _ABSURD_LOG_TAIL)

    @cached_property
    def _smallest_prior_tail(self) -> Program:
        """The log probability of a value as extreme, for the element that is furthest out in its prior."""
        smallest = constant(0)
        for unknown in self.model.unknowns:
            if isinstance(prior := unknown.prior, Univariate) and prior.is_proper and not prior.discrete:
                value = self.scope[unknown.name]
                tails = ops.minimum(prior.log_cdf(value), prior.log_sf(value))
                # A tail that is undefined tells nothing, and one of zero only that the value is on its bound.
                known = where(tails > -math.inf, tails, 0)
                smallest = ops.minimum(smallest, vectors.reduce_all(ops.reduce_min, known))
        return Program([self.point], [smallest])

    def fault(self, point: Array) -> str:
        values = Program([self.point], [total(term) for term in self.terms]).outputs(point[:, None])
        factor = next(
            (
                factor
                for factor, value in zip(self.model.factors, values, strict=True)
                if not value[0] < np.inf
            ),
            None,
        )
        if factor is None:
            return super().fault(point)
        return (
            f"The density of `{factor.statement.text}` is infinite or not a number (NaN) at"
            f" {self.describe(point)}. Correct it, or give its unknowns priors that leave this place out."
        )

    def figure_data(self, points: Array) -> dict[str, Array]:
        return replicated(self.model, self.point, points)
