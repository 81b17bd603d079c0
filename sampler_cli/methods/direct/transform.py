"""Samples by the user's own transformation of base variables, checked through its Jacobian."""

import math

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.distributions.catalogue import distribution
from sampler_cli.errors import InvalidInput, RunError, at, listed
from sampler_cli.exact.answers import reference_of
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import check_new_name, formula
from sampler_cli.formula.graph import describe_shape
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.methods.proposal import Proposal
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target, Variable
from sampler_cli.targets.density import DensityTarget

_PROBES = 2000  # points at which the map is checked and plotted
_SHARE_OF_CALLS = 0.1  # of a user's function, for each of the two tests
_FEWEST_PROBES = 10
_MOST_DIFFERENTIATED = 50  # variables; the Jacobian takes one gradient graph for each


class TransformParams(Params):
    base: dict[str, str] = Field(
        min_length=1,
        description="The base variables: a mapping from each name to the distribution that it is drawn from.",
    )
    map: dict[str, str] = Field(
        min_length=1,
        description=(
            "A formula in the base variables for each variable of the target. An entry with any other name"
            " defines an intermediate value, which later formulas can use."
        ),
    )


class Transform(Method[TransformParams, DensityTarget]):
    summary = (
        "Draws base variables from standard distributions, and transforms them by formulas that you give."
    )
    needs = "a density or a distribution"
    example = "transform_exponential"
    params_type = TransformParams
    has_independent_blocks = True

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    def __init__(self, target: DensityTarget, params: TransformParams) -> None:
        super().__init__(target, params)
        variables = []
        for name, text in params.base.items():
            with at("params", "base", name):
                check_new_name(name, target.scope)
                found = distribution(text, target.constants)
                variables.append(Variable(name, found.shape, found.constraint))
        self.base = Target(variables, target.constants)
        self.source = Proposal(params.base, self.base)
        scope = dict(self.base.scope)
        for name, text in params.map.items():
            with at("params", "map", name):
                check_new_name(name, scope)
                scope[name] = formula(text, scope)
        for variable in target.variables:
            if variable.name not in params.map:
                raise InvalidInput(
                    f"Give a formula for each of the target's variables: {listed(target.rows)}.",
                    ("params", "map"),
                )
            if scope[variable.name].size != variable.size:
                problem = (
                    f"This is {describe_shape(scope[variable.name].shape)}, not"
                    f" {describe_shape(variable.shape)}."
                )
                raise InvalidInput(problem, ("params", "map", variable.name))
        self.mapped = vectors.concatenate([scope[name] for name in target.rows])
        self.map = Program([self.base.point], [self.mapped])

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        base = self.source.draw(streams.moves, self.block_size)[:, :steps]
        points = self.map(base)
        if not (defined := np.isfinite(points.sum(axis=0))).all():
            place = self.base.describe(base[:, defined.argmin()])
            raise RunError(
                f"The map is not a finite number at {place}. Correct it, or bound its base variables."
            )
        return state, {"points": points}

    def finish(self, run: Run) -> Result:
        points = run.data["points"]
        base = self.source.draw(np.random.default_rng(0), _PROBES)
        images = self.map(base)
        extras = {
            "transform/base": base[:2],
            "transform/images": images[:2],
            "transform/names": np.array(self.base.names[:2]),
        }
        # A user's function is tried at only some of the points.
        most = int(_SHARE_OF_CALLS * self.target.calls.planned) if self.target.rations_calls else None
        with self.target.checking():
            checks = self._support_check(points[:, :most])
        notes = []
        if most is not None and most < _FEWEST_PROBES:
            problem = "The run is too short to pay for a check of the map. Raise `iterations` or `budget`."
            checks = checks or [Check("map", False, None, None, problem)]
        elif (derived := self._derived_log_density(base, images)) is not None:
            extras["transform/log_density"] = derived
            with self.target.checking():
                checks = checks or [self._jacobian_check(images[:, :most], derived[:most], points.shape[1])]
        elif reference_of(self.target) is None:
            problem = (
                "The map cannot be checked: it is not smooth and one-to-one, and the target has no exact"
                " answer. Compare with another method, and then set `checks: {map: off}`."
            )
            checks = checks or [Check("map", False, None, None, problem)]
        else:
            notes.append("The map is not smooth and one-to-one, so no density is derived from it.")
        draws = Draws(points[:, None], "independent")
        return Result(
            draws,
            draws.count,
            uses_density=False,
            checks=checks,
            extras=extras,
            figures=("transform",),
            advice="Correct the `map`, or raise `iterations`.",
            notes=notes,
        )

    def _support_check(self, points: Array) -> list[Check]:
        """Returns a failed check if any draw lies outside the target's support, and otherwise nothing."""
        outside = self.target.tolerant(self.target.log_density_node)(points) == -np.inf
        if not outside.any():
            return []
        message = (
            f"{100 * outside.mean():.3g}% of the draws lie where the target has no mass, such as "
            f"{self.target.describe(points[:, outside.argmax()])}. Correct the `map`."
        )
        return [Check("map", False, float(outside.mean()), 0, message)]

    def _derived_log_density(self, base: Array, images: Array) -> Array | None:
        """Returns log q(u) - log |det dx/du|, or None unless the map is smooth and one-to-one."""
        size = self.target.dimension
        is_smooth = self.base.is_continuous and self.target.is_continuous and self.target.has_volume
        if (
            not is_smooth
            or size != self.base.dimension
            or size > _MOST_DIFFERENTIATED
            or not np.isfinite(images).all()
        ):
            return None
        rows = [gradient(vectors.take(self.mapped, row), [self.base.point])[0] for row in range(size)]
        signs, log_determinants = np.linalg.slogdet(
            np.stack(Program([self.base.point], rows).outputs(base)).T
        )
        if abs(signs.sum()) != len(signs) or _is_many_to_one(base, images):
            return None
        return np.asarray(self.source.log_density(base) - log_determinants)

    def _jacobian_check(self, images: Array, derived: Array, draws: int) -> Check:
        """Checks that the derived density is proportional to the target's at the probe points."""
        log_ratios = self.target.program(images) - derived
        reference = reference_of(self.target)
        ratios = np.exp(log_ratios - (np.median(log_ratios) if reference is None else reference.log_z))
        gap = float(np.minimum(np.abs(ratios - 1), 2).mean())
        limit = 1 / math.sqrt(draws) + (0 if reference is None else reference.error)
        if gap <= limit:
            return Check("map", True, gap, limit, "The density that the Jacobian gives is the target's.")
        message = (
            f"The density that the Jacobian gives differs from the target's by {gap:.1%} on average. Correct"
            " the `map`."
        )
        return Check("map", False, gap, limit, message)


def _is_many_to_one(base: Array, images: Array) -> bool:
    """Tests whether the map sends distant base points to neighbouring images.

    A map can cover a region twice although the sign of its Jacobian determinant never changes.
    """
    if len(base) == 1:
        steps = np.sign(np.diff(images[0, base[0].argsort()]))
        return bool(steps.min() < 0 < steps.max())
    before, after = (points.argsort(axis=1).argsort(axis=1) / points.shape[1] for points in (base, images))
    squares = np.square(after).sum(axis=0)
    distances = squares[:, None] + squares - 2 * after.T @ after
    np.fill_diagonal(distances, np.inf)
    apart = np.abs(before - before[:, distances.argmin(axis=1)]).max(axis=0)
    # With more variables than this, nearest neighbours are far apart under any map.
    return len(base) <= 3 and bool((apart > 0.25).mean() > 0.15)
