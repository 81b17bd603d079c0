"""A `proposal` parameter: one distribution for every variable, or one for each."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import reading
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.catalogue import distribution
from sampler_cli.distributions.scores import from_scores
from sampler_cli.errors import InvalidInput, at, suggest
from sampler_cli.exact.answers import reference_of
from sampler_cli.exact.curves import line_of_view
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.loop import Evaluation
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops import constant, placeholder
from sampler_cli.formula.vectors import total
from sampler_cli.methods.base import Iterations, Params
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget


def _read(value: Any, constants: Scope) -> Any:
    if not all(isinstance(item, str) for item in (value.values() if isinstance(value, dict) else [value])):
        raise InvalidInput('Give a distribution, as in "normal(0, 2)", or one for each variable by name.')
    return value


WrittenProposal = Annotated[str | dict[str, str], reading(_read)]


class ProposalParams(Params):
    iterations: Iterations = Field(100_000, description="Number of proposals.")
    proposal: WrittenProposal = Field(
        description="The proposal distribution q: one for all variables, or a mapping with one for each."
    )


class _Part(NamedTuple):
    """A distribution over some coordinates of a point. A scalar one applies to each independently."""

    start: int
    size: int
    distribution: Distribution

    def of(self, point: Node) -> Node:
        return vectors.variable(
            point, self.start, (self.size,) if self.size > 1 or self.distribution.shape else (), False
        )

    @property
    def uniforms(self) -> int:
        return self.size if isinstance(self.distribution, Univariate) else self.distribution.uniforms


class Proposal:
    """The proposal distribution q, over the points of a target."""

    def __init__(
        self, written: str | dict[str, str], target: Target, moving: Sequence[str] | None = None
    ) -> None:
        """Reads the `proposal` parameter.

        A Markov chain passes the variables that it updates as `moving`, and the proposal may then depend on
        the current state.
        """
        self.target = target
        self.may_depend = moving is not None
        self.parts: list[_Part] = []
        names = list(target.rows) if moving is None else moving
        with at("params", "proposal"):
            if isinstance(written, str):
                rows = target.rows_of(names)
                for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
                    self._add(written, slice(int(run[0]), int(run[-1]) + 1))
                return
            for name in written:
                if name not in names:
                    raise InvalidInput(f"There is no variable '{name}' here. {suggest(name, names)}", (name,))
            for name in names:
                if name not in written:
                    raise InvalidInput(f"There is no proposal for '{name}'. Give one for every variable.")
                with at(name):
                    self._add(written[name], target.rows[name])

    def _add(self, text: str, rows: slice) -> None:
        found = distribution(text, self.target.scope)
        if not found.is_fixed and not self.may_depend:
            raise InvalidInput(
                "This method's proposal cannot depend on the variables. Give it fixed parameters."
            )
        size = rows.stop - rows.start
        if found.shape not in ((), (size,)):
            raise InvalidInput(
                f"The proposal draws {describe_shape(found.shape)}, but {size} values are needed."
            )
        if (self.target.discrete[rows] != found.discrete).any():
            kind = "continuous" if found.discrete else "discrete"
            raise InvalidInput(
                f"A {kind} variable needs a {kind} proposal. `sampler list distributions` has them."
            )
        # A variable with a fixed sum has no volume, so only a proposal with the same constraint can hit it.
        constrained = [
            (self.target.rows[variable.name], variable.constraint.name)
            for variable in self.target.variables
            if not variable.constraint.has_volume
            and rows.start <= self.target.rows[variable.name].start < rows.stop
        ]
        drawn = [] if found.constraint.has_volume else [(rows, found.constraint.name)]
        if constrained != drawn:
            kind = (constrained or drawn)[0][1]
            raise InvalidInput(
                f"A {kind} needs a dirichlet proposal of its own, and nothing else can have one."
            )
        self.parts.append(_Part(rows.start, size, found))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        lower, upper = (
            np.concatenate([np.broadcast_to(part.distribution.bounds[end], part.size) for part in self.parts])
            for end in (0, 1)
        )
        return lower, upper

    def log_density_at(self, point: Node) -> Node:
        return sum((part.distribution.joint_log_density(part.of(point)) for part in self.parts), constant(0))

    def from_uniforms(self) -> tuple[Node, Node]:
        """Returns an input node of uniform numbers, and the proposed point as a function of it."""
        u = placeholder((sum(part.uniforms for part in self.parts),))
        start = row = 0
        values = []
        for part in self.parts:
            own = vectors.variable(u, start, (part.uniforms,), True)
            found = part.distribution
            values += self._unmoved(row, part.start)
            values.append(
                found.from_uniform(own) if isinstance(found, Univariate) else found.from_uniforms(own)
            )
            start += part.uniforms
            row = part.start + part.size
        return u, vectors.concatenate(values + self._unmoved(row, self.target.dimension))

    def _unmoved(self, start: int, stop: int) -> list[Node]:
        return [vectors.take(self.target.point, slice(start, stop))] if stop > start else []

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        blocks = [
            part.distribution.draw(rng, count * (1 if part.distribution.shape else part.size)).reshape(
                part.size, count
            )
            for part in self.parts
        ]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def from_standard_normal(self) -> Program:
        """The proposed point, from a standard normal score for each of its coordinates."""
        scores = placeholder((self.target.dimension,))
        values = []
        with at("params", "proposal"):
            for start, size, found in self.parts:
                values.append(from_scores(found, vectors.take(scores, slice(start, start + size)), (size,)))
        return Program([scores], [vectors.concatenate(values)])

    @cached_property
    def log_density(self) -> Program:
        return Program([self.target.point], [self.log_density_at(self.target.point)])

    def _drawn_log_density(self, point: Node) -> Node:
        """The log density at a point that was drawn. If it is constant, the bounds need no test."""
        log_density = constant(0)
        for _, size, found in self.parts:
            if not isinstance(found, Univariate):
                return self.log_density_at(point)
            log_density += total(ops.broadcast(found.inner_log_density(placeholder((size,))), (size,)))
        return self.log_density_at(point) if log_density.scalar is None else log_density

    def log_ratio(self, log_p: Node) -> Node:
        """Returns log p/q at a proposed point."""
        return log_p - self._drawn_log_density(self.target.point)

    def curves(self, points: Array) -> dict[str, Array]:
        """Evaluates the target and proposal densities for the figure of a one-dimensional target."""
        reference = reference_of(self.target)
        if self.target.dimension > 1 or reference is None:
            return {}
        x = line_of_view(self.target, points[0])
        return {
            "proposal/curves": np.stack(
                [x, reference.marginals[0].density(x), np.exp(self.log_density(x[None]))]
            )
        }


class LogRatio:
    """log p/q at points that the proposal drew."""

    def __init__(self, target: DensityTarget, proposal: Proposal) -> None:
        self._target = target
        self.node = proposal.log_ratio(target.log_density_node)
        self.loop = Evaluation([target.point], [self.node])

    def __call__(self, points: Array) -> Array:
        """Raises `RunError` for a NaN or +inf that is the fault of the target's formula.

        Any other gets -inf: the density overflowed, or rounding put the point where q is zero.
        """
        (log_ratios,) = self.loop(points)
        if log_ratios.max() < np.inf:
            return log_ratios
        self._target.log_density(points[:, ~(log_ratios < np.inf)])
        return np.where(log_ratios < np.inf, log_ratios, -np.inf)
