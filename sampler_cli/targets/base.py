"""What every target has: variables laid out in the rows of a point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array, Shape
from sampler_cli.calls import Calls
from sampler_cli.distributions.constraints import Constraint
from sampler_cli.errors import InvalidInput, suggest
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import Scope, check_new_name
from sampler_cli.formula.graph import Levels, Node, States
from sampler_cli.formula.levels import labelled
from sampler_cli.formula.ops import as_number, placeholder
from sampler_cli.formula.passes.inspection import user_functions
from sampler_cli.formula.supports import declare_support
from sampler_cli.models.supports import within_bounds
from sampler_cli.targets.reference import ExactMean, Reference

if TYPE_CHECKING:
    from sampler_cli.models.parts import Model

_AMPLE_BUDGET = 1_000_000  # the least of the defaults, which a run's folder stores as if it had been written


def element_names(name: str, shape: Shape, levels: Levels | None = None) -> list[str]:
    """Names such as a[0] or a[north,wet], for each element in row-major order."""
    axes: list[Iterable[str]] = [map(str, range(length)) for length in shape]
    for axis, own in enumerate([levels, levels.columns][: len(shape)] if levels else []):
        if own:
            axes[axis] = own.names
    return [f"{name}[{','.join(index)}]" for index in itertools.product(*axes)] if shape else [name]


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    shape: Shape = ()
    constraint: Constraint = field(default_factory=Constraint)
    labels: tuple[str, ...] | None = None  # names for the values 0, 1, ...
    levels: Levels | None = None  # names for the elements

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def free_positions(self) -> Array:
        return self.constraint.free_positions(self.shape)

    @property
    def lower(self) -> Array:
        return self.constraint.lower

    @property
    def upper(self) -> Array:
        return self.constraint.upper

    @property
    def discrete(self) -> bool:
        return self.constraint.discrete

    @property
    def elements(self) -> list[str]:
        return element_names(self.name, self.shape, self.levels)


class Target:
    """What is sampled. Points are the columns of an array, with a row for each element of each variable."""

    description: str
    model: Model | None = None  # if it is written in the model language
    has_all_moments = False  # known to, even without bounds
    has_density = True  # False if a variable is neither discrete nor continuous, so that it can only be drawn
    may_search = True  # for its modes, which `validate` does not
    given_start: Array | None = None  # the user's, from which the search of a user's function begins
    stored_type: np.dtype[Any] = np.dtype(float)
    # By their names in report/figures/catalogue.py: its own figures, and those that can show its draws.
    figures: tuple[str, ...] = ("density",)
    figures_of_draws: tuple[str, ...] = (
        *("histogram", "scatter", "forest", "pairs", "predictive", "running_mean"),
        *("traces", "ranks", "path", "autocorrelation"),
    )

    def __init__(self, variables: Sequence[Variable], constants: Scope) -> None:
        self.variables = list(variables)
        self.dimension = sum(variable.size for variable in variables)
        limits.DIMENSIONS.enforce(self.dimension, "Use fewer variables")
        self.point = placeholder((self.dimension,))
        self.constants = constants
        self.scope: dict[str, Node] = dict(constants)
        self.rows: dict[str, slice] = {}
        self.derived: dict[str, Node] = {}  # formulas that are reported like variables
        self.quantities: dict[str, Node] = {}  # the config's, for a method whose parameters name them
        self.as_written: dict[str, Node] = {}  # where a name means more to users than a variable's rows
        self.observed: list[str] | None = None  # for a model or a graph
        self.named_evidence: dict[str, str] = {}
        self.warnings: list[str] = []
        # Of variables whose bounds are formulas in other variables, each after those that it depends on.
        self.varying_bounds: dict[str, Constraint] = {}
        self.notes: list[str] = []  # how the input was read, where a misreading would go unnoticed
        self.calls = Calls()  # `build_target` puts the run's in its place
        self.cache: dict[tuple[Any, ...], Any] = {}  # see `cached_on_target`
        start = 0
        for variable in variables:
            check_new_name(variable.name, self.scope)
            nonnegative = bool((variable.lower >= 0).all())
            self.scope[variable.name] = labelled(
                vectors.variable(self.point, start, variable.shape, nonnegative),
                variable.levels,
                States(variable.labels) if variable.labels else None,
            )
            value = self.scope[variable.name]
            declare_support(constants, value, partial(within_bounds, variable.constraint, value))
            self.rows[variable.name] = slice(start, start + variable.size)
            start += variable.size
        self.names = [name for variable in variables for name in variable.elements]
        self.lower = np.concatenate([np.broadcast_to(v.lower, v.size) for v in variables]).astype(float)
        self.upper = np.concatenate([np.broadcast_to(v.upper, v.size) for v in variables]).astype(float)
        self.is_fixed = np.concatenate([v.constraint.fixed(v.shape) for v in variables])
        self.discrete = np.repeat([v.discrete for v in variables], [v.size for v in variables])

    @property
    def is_continuous(self) -> bool:
        return not self.discrete.any()

    @property
    def has_unknown_cost(self) -> bool:
        """Whether its density calls a user's own function."""
        return False

    @cached_property
    def is_within_bounds(self) -> Node:
        return within_bounds(Constraint(self.lower, self.upper), self.point).holds

    def may_integrate(self, *nodes: Node) -> bool:
        """Whether quadrature may call the users' functions in these graphs, which takes thousands of calls.

        It does so only for a `python` density or quantity of one variable, and under no tight `budget`.
        """
        functions = user_functions(nodes)
        is_ample = self.calls.budget is None or self.calls.budget >= _AMPLE_BUDGET
        is_allowed = is_ample and self.dimension == 1 and all(each.takes_whole_point for each in functions)
        if functions and self.dimension == 1 and not is_allowed:
            self.calls.skip("the exact answer, by quadrature")
        return not functions or is_allowed

    @property
    def users_scope(self) -> dict[str, Node]:
        """The names that a user's formula, such as a quantity, may read."""
        return self.scope | self.as_written

    @property
    def work_per_point(self) -> int:
        """Roughly, the numbers computed in one evaluation."""
        return self.dimension

    @property
    def has_compiled_loop(self) -> bool:
        """Whether a recurrence or an ODE in it runs as machine code."""
        return False

    def verify(self) -> None:
        """Refuses a target whose faults take some computing to find."""

    def is_possible(self, points: Array) -> Array:
        return np.ones(points.shape[1], bool)

    @cached_property
    def known_reference(self) -> Reference | None:
        """The exact answer, if it follows from the target's form. `exact.answers` has the other ways."""
        return None

    def known_mean(self, quantity: Node) -> ExactMean | None:
        """A quantity's exact mean, if it follows from the target's form."""
        return None

    def mean_over(self, quantity: Node, points: Array, probabilities: Array) -> ExactMean | None:
        """A quantity's mean over points that hold all the mass. None if it is not finite at them all."""
        values = Program([self.point], [as_number(quantity)])(np.asarray(points, float))
        mean = float(values @ probabilities)
        return ExactMean(mean, math.inf, constant=not np.ptp(values)) if math.isfinite(mean) else None

    def possible_states(self, count: int, rng: np.random.Generator) -> Array:
        """Overdispersed points of positive probability, to start the chains of a target with no density."""
        raise NotImplementedError

    def require_variables(self, names: Iterable[str]) -> None:
        for position, name in enumerate(names):
            if name not in self.rows:
                raise InvalidInput(f"There is no unknown '{name}'. {suggest(name, self.rows)}", (position,))

    def rows_of(self, names: Iterable[str]) -> Array:
        return np.concatenate([np.arange(self.dimension)[self.rows[name]] for name in names])

    def figure_data(self, points: Array) -> dict[str, Array]:
        """What figures need of this kind of target, given typical draws."""
        return {}

    def describe(self, point: Array) -> str:
        shown = [f"{name} = {value:.6g}" for name, value in zip(self.names[:4], point, strict=False)]
        return ", ".join(shown) + (f" and {len(point) - 4:,} more" if len(point) > 4 else "")


AnyTarget = TypeVar("AnyTarget", bound=Target)
Rest = ParamSpec("Rest")
Found = TypeVar("Found")


def cached_on_target(
    function: Callable[Concatenate[AnyTarget, Rest], Found],
) -> Callable[Concatenate[AnyTarget, Rest], Found]:
    """Keeps what the function finds for as long as its target lives, under the function and its arguments."""

    @wraps(function)
    def cached(target: AnyTarget, /, *arguments: Rest.args, **keywords: Rest.kwargs) -> Found:
        key = (cached, *arguments, *keywords.items())
        if key not in target.cache:
            target.cache[key] = function(target, *arguments, **keywords)
        found: Found = target.cache[key]
        return found

    return cached
