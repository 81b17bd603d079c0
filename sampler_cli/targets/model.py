"""A Bayesian model: statements about unknowns and data."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array, BatchFunction, Shape
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import validated
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Univariate
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.loops import is_compiling
from sampler_cli.formula.ops import constant, placeholder, text_of, where
from sampler_cli.formula.passes import inspection
from sampler_cli.formula.syntax.walking import names_in
from sampler_cli.formula.vectors import total
from sampler_cli.models.building import build_model
from sampler_cli.models.condensing import condensed_total
from sampler_cli.models.copula import Copula, Element, Pair
from sampler_cli.models.parts import Factor, Model, Unknown
from sampler_cli.models.predictive import replicated
from sampler_cli.models.replicating import Replicator
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.model_reading import ModelSpec, read_model
from sampler_cli.targets.model_warnings import model_warnings

# By dimension, the most work per point at which quadrature is still quick.
_INTEGRABLE_WORK = {1: 3000, 2: 150}
_ABSURD_LOG_TAIL = -70  # about 12 standard deviations of a normal prior


def _stand_in(name: str, shape: Shape, levels: Levels | None) -> Node:
    return placeholder(shape, levels)


def _observed_name(factor: Factor, columns: Mapping[str, Column]) -> list[str]:
    """The first column on the left of a statement, or else the first name there, if it has any."""
    names = names_in(factor.statement.left)
    return [name for name in names if name in columns][:1] or names[:1]


def _derived_outputs(model: Model) -> dict[str, Node]:
    """What is reported beside the unknowns: each formula that varies, and a zero for each reference level."""
    derived = {name: node for name, node in model.derived.items() if node.value is None and not text_of(node)}
    for unknown in model.unknowns:
        if reference := unknown.reference:
            derived[f"{unknown.name}[{reference.levels.names[reference.position]}]"] = constant(0)
    return derived


class ModelTarget(DensityTarget):
    written_under = "model"
    model: Model

    def __init__(
        self, written: Any, constants: Scope, inputs: Inputs, imputes_censored: bool = False
    ) -> None:
        self._arguments = written, constants, inputs
        self._is_maximised = False
        self._is_compiling = is_compiling()
        spec = validated(ModelSpec, written, constants)
        warnings: list[str] = []
        notes: list[str] = []
        self.written, used = read_model(spec, constants, inputs, warnings, notes)
        columns = self.written.columns
        with at("model"):
            super().__init__(*self._layout(imputes_censored))
            self.model = model = build_model(
                self.written, lambda name, *_: self.scope[name], imputes_censored
            )
            self._require_density()
        if spec.rank_correlations:
            with at("rank_correlations"):
                self._add_copula(spec.rank_correlations)
        self.scope |= model.derived | model.functions
        self.as_written = dict(model.completed)
        if model.responses and "replicate" not in self.scope:
            self.as_written["replicate"] = Replicator(model, columns, self.point).function
        self.derived = _derived_outputs(model)
        self.description = "a model with observations" if model.observations else "a model"
        self.varying_bounds = {
            unknown.name: constraint
            for unknown in model.unknowns
            if unknown.name not in model.imputed and (constraint := unknown.with_varying_bounds)
        }
        self.terms = [factor.log_density for factor in model.factors]
        self.log_density_node = self.without_priors([])
        observed = (name for factor in model.observations for name in _observed_name(factor, columns))
        self.observed = list(dict.fromkeys(observed))
        self.notes = [*notes, *model.notes]
        self.warnings = [*warnings, *model_warnings(self, model, self.written, used)]

    def _layout(self, imputes_censored: bool) -> tuple[list[Variable], Scope]:
        """The variables and the constants. It takes a first build of the model to find the shapes."""
        first = build_model(self.written, _stand_in, imputes_censored)
        if not first.unknowns:
            raise InvalidInput(
                "Everything here is observed, so there is nothing to sample. Add an unknown, as in mu ~"
                " normal(0, 5)."
            )
        # Imputed cells come last, so that the parameters lead every table and figure.
        unknowns = sorted(first.unknowns, key=lambda unknown: unknown.name in first.imputed)
        variables = [
            Variable(each.name, each.shape, each.constraint, levels=each.levels) for each in unknowns
        ]
        return variables, {
            name: node for name, node in self.written.known.items() if name not in first.imputed
        }

    def _add_copula(self, pairs: Sequence[Pair]) -> None:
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
        """The model with its censored values as unknowns. One to be maximised needs no finite integral."""
        target = self
        if self.model.is_censored:
            with at("target"):
                target = ModelTarget(*self._arguments, imputes_censored=True)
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
        return (
            super().is_integrable
            and self.work_per_point <= _INTEGRABLE_WORK[self.dimension]
            and not inspection.ode_solutions(self.terms)  # which take far more steps out in the tails
            and self.has_volume
            and self.has_density
            and not self._is_maximised
        )

    def nowhere_positive(self, tried: Array | None = None) -> InvalidInput:
        if tried is not None and (refusal := self._impossible_statement(tried)):
            return refusal
        return InvalidInput(
            "No values were found that make all statements possible at once. Widen the priors."
        )

    def _impossible_statement(self, tried: Array) -> InvalidInput | None:
        """The refusal of the first statement that has no density at any of these points."""
        for factor in self.model.factors:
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
        return None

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
        for factor, value in zip(self.model.factors, values, strict=True):
            if not value[0] < np.inf:
                return (
                    f"The density of `{factor.statement.text}` is infinite or not a number (NaN) at"
                    f" {self.describe(point)}. Correct it, or give its unknowns priors that leave this place"
                    " out."
                )
        return super().fault(point)

    def figure_data(self, points: Array) -> dict[str, Array]:
        return replicated(self.model, self.point, points)
