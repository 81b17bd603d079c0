"""Seeded random graphs, with broadcasting, indexing, scatters, matrices and loops."""

import contextlib

import numpy as np

from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.loops import Subroutine, scan, while_loop
from sampler_cli.formula.ops import constant, placeholder

SHAPES = [(), (), (1,), (3,), (3,), (6,), (3, 1), (3, 3), (3, 6), (6, 3)]
UNARY = [ops.tanh, ops.negative, ops.absolute, ops.sin, ops.softplus, ops.arctan, ops.finite_or_zero]
BINARY = [ops.add, ops.add, ops.subtract, ops.multiply, ops.minimum, ops.maximum, ops.logaddexp, ops.weighted]
ALONG_ROWS = [ops.reduce_sum, ops.reduce_prod, ops.reduce_min, ops.reduce_max, ops.logsumexp, ops.cumsum]
LARGEST = 60  # elements in a node


class Grower:
    """Adds nodes to a pool. Each `_grow_` method makes one from others, or raises if their shapes clash."""

    def __init__(self, rng, pool, depth, differentiable):
        self.rng, self.pool, self.depth, self.differentiable = rng, list(pool), depth, differentiable

    def grown(self, count):
        rules = [getattr(self, name) for name in dir(self) if name.startswith("_grow_")]
        rules += [self._grow_binary] * 3
        if self.depth:
            rules += [self._scan] if self.differentiable else [self._scan, self._while, self._call]
        first = len(self.pool)
        while len(self.pool) < first + count:
            with contextlib.suppress(InvalidInput):
                node = self.pick(rules)()
                if node.size <= LARGEST and node.value is None:
                    self.pool.append(node)
        return self.pool[first:]

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def node(self, *axes):
        """One from the pool, with one of these numbers of axes if any are given."""
        if not (fitting := [node for node in self.pool if not axes or len(node.shape) in axes]):
            raise InvalidInput("None fits.")
        return self.pick(fitting)

    def operand(self):
        return self.node() if self.rng.random() < 0.8 else constant(self.rng.normal(size=self.pick(SHAPES)))

    def key(self, shape):
        def index(length):
            many = self.rng.integers(-length, length, 3)
            return self.pick(
                [int(many[0]), many, slice(None), slice(None, None, -1), slice(length // 3, None, 2)]
            )

        return tuple(map(index, shape[: self.rng.integers(1, len(shape) + 1)]))

    def _grow_unary(self):
        return self.pick(UNARY)(self.node())

    def _grow_binary(self):
        return self.pick(BINARY)(self.operand(), self.operand())

    def _grow_choice(self):
        return ops.where(self.node() < self.rng.normal(), self.operand(), self.operand())

    def _grow_along_rows(self):
        return self.pick(ALONG_ROWS)(self.node(1, 2))

    def _grow_take(self):
        node = self.node(1, 2)
        return vectors.take(node, *self.key(node.shape))

    def _grow_scatter(self):
        whole = self.node(1, 2)
        key = self.key(whole.shape)
        spread = vectors.scatter(ops.tanh(vectors.take(whole, *key)), whole.shape, key)
        return spread + self.operand() if self.rng.random() < 0.5 else spread

    def _grow_view(self):
        node = self.node(1, 2)
        shape = self.pick([(node.size,), (node.size, 1), (1, node.size), node.shape[::-1]])
        return self.pick([vectors.transpose(node), vectors.reshape(node, shape)])

    def _grow_join(self):
        if self.rng.random() < 0.5:
            return ops.stack(self.node(0, 1), self.node(0, 1))
        return vectors.concatenate([self.node(), self.operand(), self.node()])

    def _grow_product(self):
        left = self.node(1, 2)
        fitting = [node for node in self.pool if node.shape[:1] == left.shape[-1:]]
        fixed = constant(self.rng.normal(size=(left.shape[-1], 5)))
        return ops.tanh(ops.matrix_product(left, self.pick([*fitting, fixed])) / 3)

    def _grow_solve(self):
        right, matrix = self.node(1, 2), ops.sin(ops.finite_or_zero(self.node(2)))
        if matrix.shape[0] != right.shape[0]:
            raise InvalidInput("They do not fit.")
        factor = ops.cholesky(
            ops.matrix_product(matrix, ops.transpose(matrix)) + constant(np.eye(right.shape[0]))
        )
        # LAPACK's solver spreads a NaN to other elements than plain substitution does.
        return self.pick([ops.solve_lower, ops.solve_upper])(factor, ops.tanh(ops.finite_or_zero(right)))

    def _grow_gather(self):
        vector = self.node(1)
        return ops.gather(vector, ops.floor(0.9 * vector.size * ops.sin(self.node() + self.rng.normal())))

    def _grow_row(self):
        matrix = self.node(2)
        return ops.row(matrix, self.row_index(matrix))

    def row_index(self, matrix):
        return ops.floor(matrix.shape[0] * (0.5 + 0.49 * ops.sin(vectors.total(self.node()))))

    def _grow_sort(self):
        return ops.sort(self.node(1))

    def _following(self, carried, others):
        inner = Grower(self.rng, [*carried, *others], self.depth - 1, self.differentiable).grown(4)
        fitting = ([node for node in (*inner, *carried) if node.shape == old.shape] for old in carried)
        first, *rest = map(self.pick, fitting)
        if len((matrix := carried[1]).shape) == 2 and self.rng.random() < 0.7:  # a loop may write in place
            own = Grower(self.rng, inner, 0, False)
            rest = [
                ops.with_row(
                    matrix, own.row_index(matrix), ops.sin(ops.row(matrix, own.row_index(matrix)) + 1)
                )
            ]
        return (ops.tanh(first + vectors.total(inner[-1]) / inner[-1].size), *rest), inner

    def _scan(self):
        def step(carried, row):
            following, inner = self._following(carried, [row, self.node()])
            return following, [vectors.total(self.pick(inner)), row]

        last, records = scan(step, (self.node(), self.operand()), self.node(1, 2))
        return self.pick([*last, *records])

    def _while(self):
        most, limit = 2.3 + 2 * ops.sin(self.node(0)), self.rng.normal()
        condition = self.pick([None, lambda carried: vectors.total(carried[0]) < limit])
        initial = self.node(), self.operand()
        return self.pick(
            while_loop(lambda now: self._following(now, [self.node()])[0], initial, most, condition)
        )

    def _call(self):
        arguments = [self.node(), self.operand()]
        inputs = [placeholder(node.shape) for node in arguments]
        outputs = [*Grower(self.rng, inputs, self.depth - 1, False).grown(3), inputs[1]]
        return self.pick(Subroutine(inputs, outputs)(*arguments))


def random_outputs(seed, inputs, differentiable):
    """Only some of the nodes, since the others can then be fused into their readers."""
    rng = np.random.default_rng(seed)
    nodes = Grower(rng, inputs, 2, differentiable).grown(24)
    return [*nodes[-4:], *nodes[:-4:5]]
