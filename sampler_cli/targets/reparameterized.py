"""A model in coordinates in which each element of a hierarchy is centred, non-centred or in between.

An element with prior location m and scale s has three numbers: a, b and a pseudo-observation y. With
d = a + b s², its coordinate z stands for the unconstrained value

    m + (b s² / d) (y - m) + s z / √d.

That is non-centred if b is 0, and centred if a is 0. In between it is partially non-centred, as in
Papaspiliopoulos, Roberts and Sköld (2007): if the data act as a normal observation y of precision b / a, then
z is independent of m and s. The centring weight, b s² / d, falls to 0 with s, so the tail has no funnel.

In a sum of nested effects, such as a[school] + b[classroom], the data fix the sum. So y stands for that, and
the effects that enclose an element are subtracted from it, as in hierarchical centring (Gelfand, Sahu and
Carlin, 1995).
"""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeGuard

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution
from sampler_cli.distributions.multivariate import CorrelatedNormal, Gaussian
from sampler_cli.distributions.standard_forms import StandardForm, column_forms, standard_form
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, in_order, substitute
from sampler_cli.formula.ops import constant, log, placeholder, sqrt, where
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.passes.nesting import enclosing
from sampler_cli.formula.passes.streamlining import streamlined
from sampler_cli.formula.vectors import total
from sampler_cli.models.parts import Unknown
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.unconstrained import Unconstrained

_AS_WRITTEN = (0.0, 1.0, 0.0)  # a, b and y
_MOST_COLUMNS = 16  # of a multivariate normal, since the graph grows with their square


class _Part(NamedTuple):
    """An unknown with a univariate prior, or one column of an unknown with a multivariate normal one."""

    form: StandardForm
    column: int | None = None

    def of(self, whole: Node) -> Node:
        return whole if self.column is None else vectors.columns_of(whole)[self.column]


class Effects:
    """A part of an unknown whose prior's location or scale depends on other unknowns, or on its other parts.

    Its graphs are in the unconstrained values of those.
    """

    def __init__(
        self,
        unknown: Unknown,
        part: _Part,
        written: Unconstrained,
        point: Node,
        first_column: int,
        outer: Node,
    ) -> None:
        """`point` holds the new coordinates, and its places in a centring start at `first_column`.

        `outer` is the sum of the effects that enclose each element.
        """
        self.name = unknown.name
        form = part.form
        rows = written.rows[self.name]
        self.rows = (
            rows if part.column is None else slice(rows.start + part.column, rows.stop, unknown.shape[-1])
        )
        self.value = part.of(written.variables[self.name])
        self.columns = slice(first_column, first_column + self.value.size)
        self.inputs = a, b, y = [placeholder(self.value.shape) for _ in _AS_WRITTEN]
        location, scale = written.of_point([with_stable_logs(form.location), form.scale])
        root = sqrt(a + b * scale**2)
        seen = y if outer.value is not None else y - where(a > 0, outer, 0)  # a is 0 only as it is written
        shift = b * (seen - location) * scale / root
        self.standard = standard = (
            part.of(vectors.variable(point, rows.start, unknown.shape, False)) + shift
        ) / root
        self.forward = location + scale * standard
        self.written_standard = form._replace(location=location, scale=scale).standardised(self.value)
        self.inverse = self.written_standard * root - shift
        self.conditions = [scale > 0, *written.of_point(unknown.prior.conditions)]

        # The prior is written in the standard variable, so nothing cancels however small the scale is.
        stand_in = placeholder(self.value.shape)
        (prior,) = written.of_point([with_stable_logs(form.log_density(stand_in))])
        prior, score = substitute([prior, *gradient(prior, [stand_in])], {stand_in: standard})
        self.log_density = total(prior - log(root))
        self.described = [self.forward, standard, scale, root, score, outer]


class Reparameterized:
    """The coordinates have the rows of the unconstrained scale, and are that scale if there are no `effects`.

    A centring is an array with the rows a, b and y, and a column for each element of the effects. It is an
    input of the graphs, so they are compiled once. None stands for the model as it is written.
    """

    def __init__(self, target: DensityTarget, moving: Collection[str], is_wanted: bool = True) -> None:
        self.written = written = target.unconstrained_for(moving)
        self.point, self.log_density = written.point, written.log_density
        self.effects: list[Effects] = []  # each after those that its prior depends on or that enclose it
        self.inputs: list[Node] = []
        found = list(_forms(target, moving)) if isinstance(target, ModelTarget) else []
        self.declined = [] if is_wanted else [unknown.name for unknown, _ in found]
        if not (is_wanted and found):
            return
        assert isinstance(target, ModelTarget)
        self.point = placeholder((written.dimension,))
        self._rest = rest = Unconstrained(target, target.without_priors([each for each, _ in found]), moving)
        # Each unconstrained value as a formula in the new coordinates. The loop replaces those of the
        # effects.
        self._values = {
            own: vectors.variable(self.point, rest.rows[name].start, own.shape, False)
            for name, own in rest.variables.items()
        }
        log_density = rest.log_density
        holds = rest.log_density > -math.inf
        start = 0
        self._inverses = dict(rest.variables)
        for unknown, parts, outer in _outermost_first(target, rest, found):
            forwards = []
            for part in parts:
                effects = Effects(unknown, part, rest, self.point, start, outer)
                start = effects.columns.stop
                self.effects.append(effects)
                self.inputs += effects.inputs
                forward, standard = substitute([effects.forward, effects.standard], self._values)
                forwards.append(forward)
                if part.column is not None:  # later columns use it, and nothing then cancels at a tiny scale
                    self._values[effects.written_standard] = standard
                log_density += effects.log_density
                for condition in effects.conditions:
                    holds &= vectors.reduce_all(ops.reduce_min, condition)
            self._values[rest.variables[unknown.name]] = _joined(parts, forwards)
            self._inverses[unknown.name] = _joined(
                parts, [each.inverse for each in self.effects[-len(parts) :]]
            )
            log_density -= rest.of_point([rest.log_jacobians[unknown.name]])[0]
        self._values[rest.point] = vectors.concatenate([self._values[own] for own in rest.variables.values()])
        self.log_density = streamlined(substitute([where(holds, log_density, -math.inf)], self._values)[0])

    @property
    def as_written(self) -> Array:
        return np.outer(_AS_WRITTEN, np.ones(self.effects[-1].columns.stop if self.effects else 0))

    def arrays(self, centring: Array | None) -> list[Array]:
        """Return the values of `inputs`, each one for all chains."""
        centring = self.as_written if centring is None else centring
        return [
            row[effects.columns].reshape(*node.shape, 1)
            for effects in self.effects
            for node, row in zip(effects.inputs, centring, strict=True)
        ]

    def to_unconstrained(self, coordinates: Array, centring: Array | None) -> Array:
        return self._mapped(self._forward, coordinates, centring) if self.effects else coordinates

    def from_unconstrained(self, points: Array, centring: Array | None) -> Array:
        return self._mapped(self._inverse, points, centring) if self.effects else points

    def _mapped(self, program: Program, points: Array, centring: Array | None) -> Array:
        return program(points.reshape(len(points), -1), *self.arrays(centring)).reshape(points.shape)

    @cached_property
    def _forward(self) -> Program:
        return Program([self.point, *self.inputs], [self._values[self._rest.point]])

    @cached_property
    def _inverse(self) -> Program:
        return Program([self._rest.point, *self.inputs], [vectors.concatenate(list(self._inverses.values()))])

    def described(self, effects: Effects, coordinates: Array, centring: Array | None) -> list[Array]:
        """For each element and point: its value and standard value, s, √d, the prior's score, and `outer`."""
        size = effects.columns.stop - effects.columns.start
        outputs = self._describing[effects].outputs(coordinates, *self.arrays(centring))
        shape = (*effects.value.shape, coordinates.shape[1])
        return [np.broadcast_to(values, shape).reshape(size, -1) for values in outputs]

    @cached_property
    def _describing(self) -> dict[Effects, Program]:
        inputs = [self.point, *self.inputs]
        return {each: Program(inputs, substitute(each.described, self._values)) for each in self.effects}


def _joined(parts: Sequence[_Part], values: Sequence[Node]) -> Node:
    return values[0] if parts[0].column is None else vectors.transpose(ops.stack(*values))


def _outermost_first(
    target: ModelTarget, written: Unconstrained, found: list[tuple[Unknown, list[_Part]]]
) -> Iterator[tuple[Unknown, list[_Part], Node]]:
    """Yield each with the sum of the earlier effects that enclose it. Only earlier ones keep the Jacobian."""
    waiting = {written.variables[unknown.name]: (unknown, parts) for unknown, parts in found}
    likelihood = [factor.log_density for factor in target.model.observations] if len(found) > 1 else []
    nesting = enclosing(written.of_point(likelihood), waiting)
    needs = {
        own: (waiting.keys() - {own})
        & set(
            in_order(
                written.of_point([node for part in parts for node in (part.form.location, part.form.scale)])
            )
        )
        for own, (_, parts) in waiting.items()
    }
    while waiting:
        ready = [own for own in waiting if needs[own].isdisjoint(waiting)]
        own = min(ready, key=lambda each: len(nesting[each].keys() & waiting.keys()))
        outer = [vectors.take(each, holders) for each, holders in nesting[own].items() if each not in waiting]
        yield *waiting.pop(own), sum(outer, constant(0))


def _forms(target: ModelTarget, moving: Collection[str]) -> Iterator[tuple[Unknown, list[_Part]]]:
    """Yield each unknown that can be reparameterised, with the standard form of each of its parts."""
    for unknown in target.model.unknowns:
        is_free = unknown.name in moving and not unknown.ordered and unknown.name not in target.model.imputed
        form = standard_form(unknown.prior) if is_free else None
        if form and (form.location.value is None or form.scale.value is None):
            yield unknown, [_Part(form)]
        elif is_free and _is_by_columns(prior := unknown.prior):
            forms = column_forms(prior, target.scope[unknown.name])
            yield unknown, [_Part(own, column) for column, own in enumerate(forms)]


def _is_by_columns(prior: Distribution) -> TypeGuard[Gaussian]:
    """Whether a multivariate prior is reparameterised, a column at a time.

    A long vector with a covariance, as a Gaussian process has, is left as it is written.
    """
    is_hierarchical = isinstance(prior, CorrelatedNormal) or (
        isinstance(prior, Gaussian) and len(prior.shape) == 2
    )
    return is_hierarchical and not prior.is_fixed and prior.shape[-1] <= _MOST_COLUMNS
