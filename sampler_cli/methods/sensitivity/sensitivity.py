"""First-order and total Sobol indices of one output, by Saltelli's pick-and-freeze scheme."""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, RunError, at, shortened
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.inspection import calls_user_code, simulations
from sampler_cli.formula.passes.undefined import with_nan_propagated
from sampler_cli.methods.base import BLOCK_WORK, Block, Iterations, Method, Params, Run, State, Streams
from sampler_cli.methods.design import DESIGN_MEANING, DESIGN_RESULTS, DesignName, Uniforms
from sampler_cli.methods.direct.quantile_map import from_standard_normal, has_inputs_only
from sampler_cli.methods.sensitivity.indices import Decomposition
from sampler_cli.methods.sensitivity.inputs import require_independent, rows_read_by
from sampler_cli.numerics.designs import SCRAMBLES
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target

_USUAL_SIZE = 2**16
_LEAST_SIZE = 512  # by default, which is enough for the `ess` check
# By default, the evaluations of a formula and of a user's function.
_FORMULA_EVALUATIONS = 4_000_000
_USER_EVALUATIONS = 20_000
_LONGEST_BLOCK = 2**13
_BATCH_NUMBERS = 2**21  # in the points that are evaluated at once


class SensitivityParams(Params):
    iterations: Iterations = Field(
        _USUAL_SIZE,
        description=(
            "The number of base points. With d inputs, each takes d + 2 evaluations. The default is lowered"
            " for many inputs, and to about 20,000 evaluations in all if the output calls a Python function."
        ),
    )
    output: str = Field(
        description="What to analyse: the name of an unknown, a derived value or a quantity, or a formula."
    )
    design: DesignName = Field("sobol", description=DESIGN_MEANING)


class Sensitivity(Method[SensitivityParams, Target]):
    summary = "Global sensitivity analysis: the share of an output's variance that is due to each input."
    needs = (
        "independent inputs: a named distribution, or a model with no `log_density +=` terms and nothing"
        " observed"
    )
    example = "ishigami_sensitivity"
    needs_density = False
    params_type = SensitivityParams
    names_quantities = True
    results: ClassVar = {
        "first_order": "For each input, the share of the output's variance that it explains alone.",
        "total": "For each input, that share together with all its interactions.",
        "output_mean": "The mean of the output.",
        "output_variance": "The variance of the output.",
        **DESIGN_RESULTS,
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return has_inputs_only(target)

    @classmethod
    def own_target(cls, target: Target, params: SensitivityParams) -> Target:
        with at("params", "output"):  # now, while `validate` may still call a function for its shape
            _output(params.output, target)
        return target

    def __init__(self, target: Target, params: SensitivityParams) -> None:
        super().__init__(target, params)
        require_independent(target)
        self._from_scores = from_standard_normal(target)
        with at("params", "output"):
            output = _output(params.output, target)
        self._program = Program([target.point], [output])
        self._is_slow = calls_user_code([output])
        self._inputs = rows_read_by(output, target)
        self._mixed = self._inputs if len(self._inputs) > 1 else []  # the mix of a lone input is B itself
        self._per_point = len(self._mixed) + 2
        self._uniforms = Uniforms(params.design, 2 * target.dimension)
        self.has_independent_blocks = self._uniforms.is_random
        if "iterations" not in params.model_fields_set:
            affordable = (_USER_EVALUATIONS if self._is_slow else _FORMULA_EVALUATIONS) / self._per_point
            least = 2 * SCRAMBLES if self._is_slow else _LEAST_SIZE
            self.size = min(max(2 ** round(math.log2(affordable)), least), _USUAL_SIZE)

    def resolved_params(self) -> dict[str, Any]:
        return super().resolved_params() | {"iterations": self.size}

    @property
    def steps(self) -> float:
        return self.iterations * self._per_point

    @property
    def block_size(self) -> int:
        if self._is_slow:
            return SCRAMBLES
        work = self._per_point * (self._program.work_per_point + self.target.dimension)
        return self._uniforms.block_size(min(max(BLOCK_WORK // work, SCRAMBLES), _LONGEST_BLOCK))

    def start(self, rng: np.random.Generator) -> State:
        return self._uniforms.start(rng)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        state, scores = self._uniforms.scores(state, streams.moves, steps)
        a, b = map(self._from_scores, np.split(scores, 2))
        # Each set of points is A, with these rows from B.
        no_rows, all_rows = slice(0), slice(None)
        taken: list[slice | int] = [no_rows, all_rows, *self._mixed]
        at_once = max(_BATCH_NUMBERS // a.size, 1)
        outputs = []
        for first in range(0, len(taken), at_once):
            batch = taken[first : first + at_once]
            points = np.repeat(a[:, None], len(batch), axis=1)
            for position, rows in enumerate(batch):
                points[rows, position] = b[rows]
            outputs.append(self._evaluated(points.reshape(len(a), -1)).reshape(-1, steps))
        return state, {"points": a, "outputs": np.concatenate(outputs)}

    def _evaluated(self, points: Array) -> Array:
        values = np.asarray(self._program(points), float)
        if not (is_finite := np.isfinite(values)).all():
            raise RunError(
                f"The output {shortened(self.params.output)} is not a finite number at"
                f" {self.target.describe(points[:, is_finite.argmin()])}. Guard it with where(), or bound its"
                " inputs."
            )
        return values

    def finish(self, run: Run) -> Result:
        at_a, at_b, *mixes = run.data["outputs"]
        parts = Decomposition(at_a, at_b, self._uniforms.scrambles)
        # An input that the output never reads leaves it as it is at A.
        at_mix = dict.fromkeys(range(self.target.dimension), at_a)
        at_mix |= zip(self._inputs, mixes or [at_b], strict=True)
        names = self.target.names
        results = {
            "first_order": {names[row]: parts.first_order(values) for row, values in at_mix.items()},
            "total": {names[row]: parts.total(values) for row, values in at_mix.items()},
            "output_mean": parts.mean,
            "output_variance": parts.variance,
        }
        draws = Draws(run.data["points"][:, None], "independent", scrambles=self._uniforms.scrambles)
        return Result(
            draws,
            run.data["outputs"].size,
            results=results | self._uniforms.results,
            checks=parts.failures(shortened(self.params.output)),
            notes=self._uniforms.notes(draws.count),
            uses_density=False,
            figures=("sensitivity",),
        )


def _output(written: str, target: Target) -> Node:
    scope = target.users_scope | target.quantities
    output = as_number(with_nan_propagated(scope.get(written) or formula(written, scope)))
    if output.shape:
        raise InvalidInput(
            f"The output must be one number, but this is {describe_shape(output.shape)}. Index it, or reduce"
            " it with sum() or max()."
        )
    if simulations([output]):
        raise InvalidInput("replicate() is random even when the inputs are fixed. Make its noise an unknown.")
    if not rows_read_by(output, target):
        raise InvalidInput(
            "This depends on no unknown, so it has no variance to share out. Name one that does."
        )
    return output
