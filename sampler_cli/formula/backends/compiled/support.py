"""What can be compiled, and roughly what that costs and gains. All of it is counted, and none is timed."""

import importlib.util
from collections.abc import Iterable, Sequence

from sampler_cli.formula import ops
from sampler_cli.formula.backends.compiled.arrays import ARRAY_RULES
from sampler_cli.formula.backends.compiled.elementwise import ELEMENTWISE
from sampler_cli.formula.backends.compiled.expansion import EXPANSIONS
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.passes.cost import work_per_point
from sampler_cli.formula.passes.inspection import calls_user_code

WIDEST = 8  # lanes: one register with AVX-512, and two that work side by side with AVX2
# A small body spends its time waiting on one chain of operations, so a large batch gains from more lanes.
_WIDEST_FOR_SMALL = 32
_SMALL_WORK = 100  # elements, for one member of the batch
_LARGE_BATCH = 2048
_MOST_OPERATIONS = 5000  # more would take over a second to compile
# In seconds, on a recent processor.
_LOADING = 0.06
_COMPILING_A_BODY = 0.008
_COMPILING_AN_OPERATION = 0.0002
_NUMPY_CALL = 0.9e-6
_NUMPY_ELEMENT = 0.9e-9
_LIBRARY_CALL = 12e-6  # an operation that is not lowered is a longer routine, on either back end
_CALL_BACK_TO_NUMPY = 8e-6
_COMPILED_OPERATION = 1e-9
_COMPILED_ELEMENT = 0.15e-9
_COPIED_ELEMENT = 2e-9  # between NumPy's arrays and the lanes

_LOWERED = {*ELEMENTWISE, *EXPANSIONS, *ARRAY_RULES}
_LOWERED |= {ops.scatter, ops.gather, ops.segment, ops.search_sorted, ops.output}


def is_installed() -> bool:
    return importlib.util.find_spec("llvmlite") is not None


def width_for(body: ops.Body, batch: int) -> int:
    if batch >= _LARGE_BATCH and work_per_point(body.inputs, body.outputs) <= _SMALL_WORK:
        return _WIDEST_FOR_SMALL
    return min(1 << (batch - 1).bit_length(), WIDEST)


def _operations(bodies: Iterable[ops.Body]) -> list[Node]:
    return [
        node for node in ops.with_bodies(each for body in bodies for each in body.outputs) if node.arguments
    ]


def obstacle(bodies: Sequence[ops.Body]) -> str | None:
    """Why these loops cannot be compiled, if they cannot."""
    if calls_user_code(each for body in bodies for each in body.outputs):
        return "it calls a Python function"
    if (count := len(_operations(bodies))) > _MOST_OPERATIONS:
        return (
            f"its formulas have {count:,} operations, and more than {_MOST_OPERATIONS:,} compile too slowly"
        )
    return None


def seconds_to_compile(bodies: Sequence[ops.Body]) -> float:
    nodes = _operations(bodies)
    inner = {node.parameters for node in nodes if isinstance(node.operation, ops.LoopOperation)}
    return (
        _LOADING + _COMPILING_A_BODY * (2 * len(bodies) + len(inner)) + _COMPILING_AN_OPERATION * len(nodes)
    )


def seconds_per_step(body: ops.Body, batch: int, compiled: bool) -> float:
    # A body that carries nothing is an evaluation, whose fixed values are new at each step.
    copied = (*(body.sequences if body.carried else body.inputs), *body.recorded) if compiled else ()
    return _computing(body, batch, compiled) + _COPIED_ELEMENT * batch * sum(node.size for node in copied)


def _computing(body: ops.Body, batch: int, compiled: bool) -> float:
    width = min(width_for(body, batch), WIDEST) if compiled else batch
    seconds = 0.0
    for node in in_order(body.outputs):
        operation = node.operation
        if isinstance(operation, ops.LoopOperation):
            seconds += operation.steps(node.parameters, node.arguments) * _computing(
                node.parameters, width, compiled
            )
        elif not node.arguments or (compiled and isinstance(operation, ops.Indexing)):
            continue
        elif compiled and operation in _LOWERED:
            seconds += _COMPILED_OPERATION + _COMPILED_ELEMENT * operation.cost(node) * WIDEST
        else:
            is_simple = operation in _LOWERED or isinstance(operation, ops.Indexing)
            call = _NUMPY_CALL if is_simple else _LIBRARY_CALL + (_CALL_BACK_TO_NUMPY if compiled else 0)
            seconds += call + _NUMPY_ELEMENT * operation.cost(node) * width
    return seconds * -(-batch // width)
