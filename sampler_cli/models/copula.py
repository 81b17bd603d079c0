"""`rank_correlations`: a Gaussian copula, which ties unknowns and leaves their priors as they are."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate
from sampler_cli.distributions.scores import quantile_at_score, score_of
from sampler_cli.errors import InvalidInput, at, listed, suggest
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.vectors import total
from sampler_cli.models.parts import Factor, Model, Unknown

Pair = tuple[str, str, float]  # two elements, and Spearman's correlation between them
_LEAST_EIGENVALUE = 1e-10


class Element(NamedTuple):
    unknown: Unknown
    position: int  # within the unknown
    row: int  # in a point


class _Group(NamedTuple):
    """The tied elements of one unknown."""

    name: str
    places: Array  # among all the tied elements
    positions: Array  # within the unknown
    prior: Univariate


class Copula:
    """The joint distribution of the tied elements. Its vectors follow `rows`, their places in a point."""

    def __init__(
        self, pairs: Sequence[Pair], elements: Mapping[str, Element], model: Model, scope: Mapping[str, Node]
    ) -> None:
        if terms := [*model.observations, *model.other_terms]:
            raise InvalidInput(
                f"Rank correlations need a model with nothing observed, but `{terms[0].statement.text}` would"
                " change them. Leave that out, or state the dependence in the priors, as with"
                " multivariate_normal."
            )
        self.pairs = _checked(pairs, elements)
        self.names = sorted({name for pair in self.pairs for name in pair[:2]}, key=lambda n: elements[n].row)
        self.elements = [elements[name] for name in self.names]
        self.rows = np.array([element.row for element in self.elements])
        self._correlations = _normal_correlations(self.pairs, self.names)
        self._root = np.linalg.cholesky(self._correlations)
        self.unknowns = {element.unknown.name: element.unknown for element in self.elements}
        self.factor = self._density_factor(scope)

    def correlated(self, scores: Array) -> Array:
        """Correlates independent standard normal scores, which have a row for each tied element."""
        # Unlike a matrix product, this rounds the same way however many points there are.
        return np.asarray(np.einsum("ij,jn->in", self._root, scores))

    def _groups(self) -> Iterator[_Group]:
        for name, unknown in self.unknowns.items():
            assert isinstance(unknown.prior, Univariate)
            places = np.flatnonzero([element.unknown.name == name for element in self.elements])
            positions = np.array([self.elements[place].position for place in places])
            yield _Group(name, places, positions, unknown.prior.element(positions, unknown.shape))

    def quantiles(self) -> Program:
        """The values of the tied elements, from their correlated scores."""
        scores = ops.placeholder((len(self.rows),))
        values = [quantile_at_score(each.prior, vectors.take(scores, each.places)) for each in self._groups()]
        return Program([scores], [vectors.concatenate(values)])

    def _density_factor(self, scope: Mapping[str, Node]) -> Factor:
        """The log density of the scores, less what it would be if they were independent."""
        parts = [
            score_of(each.prior, vectors.take(vectors.flattened(scope[each.name]), each.positions))
            for each in self._groups()
        ]
        scores = vectors.concatenate(parts)
        # On a bound a score is infinite. No mass lies there, so the density may as well be zero.
        is_inside = ops.absolute(scores) < math.inf
        finite = ops.where(is_inside, scores, 0)
        excess = ops.constant(np.linalg.inv(self._correlations) - np.eye(len(self.rows)))
        logs = -0.5 * total(finite * ops.matrix_product(excess, finite)) - np.log(np.diag(self._root)).sum()
        statement = self.elements[0].unknown.statement._replace(text="rank_correlations")
        return Factor(statement, ops.where(vectors.reduce_all(ops.reduce_min, is_inside), logs, -math.inf))


def _checked(pairs: Sequence[Pair], elements: Mapping[str, Element]) -> list[Pair]:
    checked: dict[frozenset[str], Pair] = {}
    for position, (one, other, correlation) in enumerate(pairs):
        with at(position):
            first, second = (_tied_name(name, elements) for name in (one, other))
            if first == second:
                raise InvalidInput(f"This pairs {first} with itself. Name two different unknowns.")
            if frozenset([first, second]) in checked:
                raise InvalidInput(f"The pair of {first} and {second} is given twice. Keep one.")
            if not abs(correlation) < 1:
                raise InvalidInput(
                    f"A rank correlation lies strictly between -1 and 1, which {correlation:g} does not. If"
                    f" {first} fixes {second}, write {second} as a formula in {first}."
                )
            checked[frozenset([first, second])] = first, second, correlation
    return list(checked.values())


def _tied_name(written: str, elements: Mapping[str, Element]) -> str:
    name = written if written in elements else written.replace(" ", "")
    if name not in elements:
        own = [each for each, element in elements.items() if element.unknown.name == name]
        if own:
            raise InvalidInput(f'{name} has several elements. Name one of them, in quotes, as "{own[0]}".')
        raise InvalidInput(f"There is no unknown '{written}' with a prior. {suggest(written, elements)}")
    unknown = elements[name].unknown
    prior = unknown.prior
    if not isinstance(prior, Univariate) or unknown.ordered:
        problem = "already depends on the other elements. Give each element a prior of its own"
    elif prior.discrete or not prior.has_density:
        problem = (
            "is not continuous, so its ranks have ties. Tie a continuous unknown, and derive it from that"
        )
    elif not prior.is_proper:
        problem = "has no proper prior, and so no ranks. Give it one"
    elif not prior.is_fixed:
        problem = "already depends on another unknown. Give its prior fixed parameters"
    else:
        return name
    raise InvalidInput(f"In `{unknown.statement.text}`, {name} {problem}.")


def _normal_correlations(pairs: Sequence[Pair], names: Sequence[str]) -> Array:
    """The correlation matrix of normal scores with these rank correlations. Other pairs count as 0."""
    places = {name: place for place, name in enumerate(names)}
    ranks = np.eye(len(names))
    for first, second, correlation in pairs:
        ranks[places[first], places[second]] = ranks[places[second], places[first]] = correlation
    matrix = 2 * np.sin(np.pi * ranks / 6)
    np.fill_diagonal(matrix, 1)
    if _is_positive_definite(matrix):
        return np.asarray(matrix)
    kept = list(range(len(names)))
    for place in range(len(names)):  # leave out whatever is no part of the contradiction
        rest = [other for other in kept if other != place]
        kept = kept if _is_positive_definite(matrix[np.ix_(rest, rest)]) else rest
    culprits = [pair for pair in pairs if places[pair[0]] in kept and places[pair[1]] in kept]
    given = listed((f"{first} and {second} ({value:g})" for first, second, value in culprits), 10)
    owner = "Gaussian copula" if _is_positive_definite(ranks[np.ix_(kept, kept)]) else "correlation matrix"
    has_gaps = len(culprits) < math.comb(len(kept), 2)
    raise InvalidInput(
        f"No {owner} can have these rank correlations together: {given}. Move them nearer to 0"
        + (", or list the other pairs among these unknowns, which count as 0." if has_gaps else ".")
    )


def _is_positive_definite(matrix: Array) -> bool:
    return bool(np.linalg.eigvalsh(matrix).min() > _LEAST_EIGENVALUE)
