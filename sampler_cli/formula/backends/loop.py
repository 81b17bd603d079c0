"""What a sampler runs: a loop over a body, on NumPy until it is told to compile."""

from collections.abc import Callable, Sequence

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node
from sampler_cli.formula.loops import Body


class Loop:
    """A scan whose length may differ from call to call. Callers silence NumPy's warnings.

    Arrays have the batch on their last axis. One whose batch is 1, such as a mass matrix, holds for all.
    """

    def __init__(
        self,
        carried: Sequence[Node] = (),
        sequences: Sequence[Node] = (),
        fixed: Sequence[Node] = (),
        following: Sequence[Node] = (),
        recorded: Sequence[Node] = (),
    ) -> None:
        self.body = Body.of(carried, sequences, fixed, following, recorded)
        self._compiled: Callable[..., list[Array]] | None = None

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def use_compiled(self, batch: int) -> None:
        """Run as machine code, in vectors that suit batches of this size. The first call generates it."""
        from sampler_cli.formula.backends.compiled.running import CompiledScan  # only for those who use it

        self._compiled = CompiledScan(self.body, batch)

    def run(
        self, steps: int, carried: Sequence[Array], sequences: Sequence[Array], fixed: Sequence[Array]
    ) -> tuple[list[Array], list[Array]]:
        """Return the last carried values and the records. Sequences and records have a row for each step."""
        values = (self._compiled or self.body.on_numpy.scan)(*carried, *sequences, *fixed, steps=steps)
        return values[: len(carried)], values[len(carried) :]


class Evaluation(Loop):
    """A loop of one step, which computes outputs from inputs as a `Program` does."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        super().__init__(fixed=inputs, recorded=outputs)

    def __call__(self, *inputs: Array) -> list[Array]:
        if not self.is_compiled:
            return self.body.on_numpy.call(*inputs)
        return [values[0] for values in self.run(1, (), (), inputs)[1]]
