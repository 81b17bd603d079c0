"""Places a graph's nodes for drawing."""

from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np

from sampler_cli.arrays import Array

_BEND_ROOM = 0.35  # the room that an edge needs in a layer that it crosses, where a node needs 1
# Fixed amounts of work, since only small graphs are drawn.
_RESTARTS = 12
_SWEEPS = 12
_STRESS_ITERATIONS = 150


def _layers(count: int, edges: Array) -> list[int]:
    """Each node's layer: after its parents, or if it has none, just before its first child."""
    parents: dict[int, list[int]] = {node: [] for node in range(count)}
    for parent, child in edges.tolist():
        parents[child].append(parent)
    layers = [0] * count
    for node in TopologicalSorter(parents).static_order():
        layers[node] = max((layers[parent] + 1 for parent in parents[node]), default=0)
    for node in range(count):
        if not parents[node]:
            layers[node] = min((layers[child] - 1 for child in edges[edges[:, 0] == node, 1]), default=0)
    return layers


def _spaced(wanted: Array, rooms: Array) -> Array:
    """The nearest places, in the same order, that leave each its room."""
    from scipy.optimize import isotonic_regression

    order = np.argsort(wanted, kind="stable")
    least = np.cumsum(rooms[order]) - rooms[order] / 2
    places = np.empty(len(wanted))
    places[order] = isotonic_regression(wanted[order] - least).x + least
    return places


def layered(count: int, edges: Array) -> tuple[Array, list[Array]]:
    """Lay out an acyclic graph: (layer, height) for each node, and for each edge a route round the nodes."""
    layers = _layers(count, edges)
    routes = []
    for parent, child in edges.tolist():
        crossed = range(layers[parent] + 1, layers[child])
        routes.append([parent, *range(len(layers), len(layers) + len(crossed)), child])
        layers += crossed
    layer_of = np.array(layers)
    rooms = np.where(np.arange(len(layers)) < count, 1, _BEND_ROOM)
    links = np.array([pair for route in routes for pair in pairwise(route)], int).reshape(-1, 2)
    ends, others = np.concatenate([links, links[:, ::-1]]).T
    best, shortest = np.zeros(len(layers)), np.inf
    for attempt in range(_RESTARTS):
        heights = np.random.default_rng(attempt).normal(0, count, len(layers))
        for layer in [*range(max(layers) + 1), *range(max(layers), -1, -1)] * _SWEEPS:
            barycentres = (np.bincount(ends, heights[others], len(layers)) + 0.1 * heights) / (
                np.bincount(ends, None, len(layers)) + 0.2
            )
            if (members := layer_of == layer).any():
                heights[members] = _spaced(barycentres[members], rooms[members])
        if (length := np.abs(heights[ends] - heights[others]).sum()) < shortest:
            best, shortest = heights, length
    places = np.stack([layer_of, best - best.min()], axis=1)
    return places[:count], [places[route] for route in routes]


def by_distance(count: int, edges: Array) -> Array:
    """Lay out any graph by stress majorisation, so that distances are near the lengths of shortest paths."""
    from scipy.sparse.csgraph import shortest_path

    linked = np.zeros((count, count))
    linked[edges[:, 0], edges[:, 1]] = 1
    steps = shortest_path(linked, directed=False)
    steps = np.minimum(steps, steps[np.isfinite(steps)].max() + 1)
    centring = np.eye(count) - 1 / count
    eigenvalues, eigenvectors = np.linalg.eigh(-centring @ steps**2 @ centring / 2)
    places = eigenvectors[:, ::-1][:, :2] * np.sqrt(np.abs(eigenvalues[::-1][:2]))
    places = places + np.random.default_rng(0).normal(0, 0.05, (count, 2))  # so that no two nodes coincide
    weights = np.maximum(steps, 1) ** -2.0
    for _ in range(_STRESS_ITERATIONS):
        apart = places[:, None] - places
        stretch = steps / np.maximum(np.linalg.norm(apart, axis=2), 1e-9)
        places = (
            np.einsum("ij,ijk->ik", weights, places + stretch[..., None] * apart)
            / weights.sum(axis=1)[:, None]
        )
    return np.asarray(places - places.min(axis=0))
