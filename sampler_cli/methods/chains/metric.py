"""Learns HMC's mass matrix from the draws and their gradients, pooled over the chains.

For a Gaussian, the geometric mean of the draws' covariance and the inverse of the gradients' is its own
covariance, whether or not the chains have settled (Seyboldt, Carlson and Carpenter, on Fisher divergence).
A matrix is held as a square root: a square array if it is dense, and a column if it is diagonal.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.base import State

WIDEST_DENSE = 250


def times(matrix: Array, vectors: Array) -> Array:
    product: Array = matrix * vectors if matrix.shape[1] == 1 else matrix.dot(vectors)
    return product


def _transposed(matrix: Array) -> Array:
    return matrix if matrix.shape[1] == 1 else matrix.T


def of_root(root: Array) -> State:
    """With empty sums."""
    is_dense = root.shape[1] > 1
    return {
        "root": root,
        "whitening": np.linalg.inv(root) if is_dense else 1 / root,
        "covariance": times(root, _transposed(root)),
        "seen": np.array(0),
        "means": np.zeros((2, len(root), 1)),
        "scatters": np.zeros((2, *root.shape)),
    }


def initial(factor: Array) -> State:
    return of_root(factor if len(factor) <= WIDEST_DENSE else np.linalg.norm(factor, axis=1, keepdims=True))


def _products(vectors: Array, is_dense: bool) -> Array:
    return np.asarray(
        vectors @ vectors.swapaxes(1, 2) if is_dense else np.square(vectors).sum(axis=2, keepdims=True)
    )


def with_draws(state: State, points: Array, slopes: Array) -> State:
    """Sums are kept where the present matrix is the identity, so that nothing cancels."""
    both = np.stack([times(state["whitening"], points), times(_transposed(state["root"]), slopes)])
    both = both[:, :, (np.abs(both) < 1e100).all(axis=(0, 1))]
    if not (count := both.shape[2]):
        return state
    is_dense, means, seen = (
        state["root"].shape[1] > 1,
        both.mean(axis=2, keepdims=True),
        state["seen"] + count,
    )
    shift = means - state["means"]
    scatters = _products(both - means, is_dense) + _products(shift, is_dense) * state["seen"] * count / seen
    return state | {
        "seen": seen,
        "means": state["means"] + shift * count / seen,
        "scatters": state["scatters"] + scatters,
    }


def _power(matrix: Array, exponent: float) -> Array:
    strengths, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.maximum(strengths, 1e-14 * strengths[-1]) ** exponent @ axes.T)


def updated(state: State) -> State:
    root = state["root"]
    if state["seen"] < 10:
        return state
    # A direction that the draws have not explored keeps its scale.
    doubt = 0.5 * root.shape[1] / state["seen"]
    spread, steepness = state["scatters"] / state["seen"]
    if root.shape[1] == 1:
        new = root * ((spread + doubt) / (steepness + doubt)) ** 0.25
    else:
        spread, steepness = (each + doubt * np.eye(len(root)) for each in (spread, steepness))
        half = _power(steepness, 0.5)
        new = root @ _power(steepness, -0.5) @ _power(half @ spread @ half, 0.25)
    is_usable = (np.abs(new) < 1e60).all() and (root.shape[1] == 1 or np.linalg.slogdet(new)[0] != 0)
    return state | of_root(new if is_usable else root)
