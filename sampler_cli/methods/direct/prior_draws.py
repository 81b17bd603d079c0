"""Random draws from a model's prior, each unknown given those before it."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import RunError, at
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import placeholder
from sampler_cli.models.parts import Unknown
from sampler_cli.targets.model import ModelTarget


def require_valid_draws(unknown: Unknown, values: Array, conditions: Program, points: Array) -> None:
    if not np.isfinite(values).all() or not all(holds.all() for holds in conditions.outputs(points)):
        raise RunError(
            f"`{unknown.statement.text}` cannot be drawn: a parameter left its valid range, or a"
            " value overflowed. Bound or narrow the distributions above it."
        )


class PriorDraws:
    """Draws each unknown from its prior, given the unknowns before it."""

    def __init__(self, target: ModelTarget) -> None:
        self.target = target
        self._priors = []
        if copula := target.model.copula:
            self._tied_quantiles = copula.quantiles()
            self._copula_density = Program([target.point], [copula.factor.log_density])
        with at("target", "model"):
            for unknown in target.model.unknowns:
                if not unknown.prior.is_proper:
                    raise unknown.statement.refusal(
                        f"{unknown.name} has no proper distribution to be drawn from. Give it one, or use"
                        " gibbs."
                    )
                if unknown.ordered and unknown.prior.shape:
                    raise unknown.statement.refusal(
                        "Ordered elements can be drawn directly only if they share one distribution. Use"
                        " gibbs."
                    )
                value = placeholder(unknown.shape)
                conditions = Program([target.point], unknown.prior.conditions)
                density = Program([target.point, value], [unknown.prior.joint_log_density(value)])
                self._priors.append(
                    (unknown, unknown.prior.sampler(target.point, unknown.shape), conditions, density)
                )

    def __call__(
        self, count: int, rng: np.random.Generator, with_log_density: bool = False
    ) -> tuple[Array, Array]:
        """Returns the points and the log prior density of each, which is left at 0 unless asked for."""
        points = np.zeros((self.target.dimension, count))
        log_densities = np.zeros(count)
        if copula := self.target.model.copula:
            scores = copula.correlated(rng.standard_normal((len(copula.rows), count)))
            points[copula.rows] = self._tied_quantiles(scores)
        for unknown, sampler, conditions, density in self._priors:
            try:
                values = sampler(rng, points).reshape(-1, count)
            except ValueError:  # NumPy refuses parameters out of range
                values = np.full((1, 1), np.nan)
            rows = self.target.rows[unknown.name]
            if copula and unknown.name in copula.unknowns:
                is_tied = np.isin(np.arange(rows.start, rows.stop), copula.rows)
                values = np.where(is_tied[:, None], points[rows], values)
            require_valid_draws(unknown, values, conditions, points)
            if with_log_density:
                # A draw may round onto a bound, where the density can be infinite.
                if not unknown.prior.discrete:
                    lower, upper = self.target.lower[rows, None], self.target.upper[rows, None]
                    values = np.clip(
                        values, np.nextafter(lower, np.inf) + 1e-300, np.nextafter(upper, -np.inf)
                    )
                log_densities += (
                    density(points, values.reshape(*unknown.shape, count)) + unknown.log_orderings
                )
            points[rows] = np.sort(values, axis=0) if unknown.ordered else values
        if copula and with_log_density:
            log_densities += self._copula_density(points)
        return points, log_densities
