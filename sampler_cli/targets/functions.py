"""The config's `functions`: users' Python functions that any formula can call."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Switch
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import Section, validated
from sampler_cli.errors import InvalidInput, RunError, at
from sampler_cli.formula import vectors
from sampler_cli.formula.build import Scope, check_new_name
from sampler_cli.formula.graph import Node, in_order, substitute
from sampler_cli.formula.ops import as_number, constant, function_node, user_function, where
from sampler_cli.formula.supports import Support
from sampler_cli.targets.counted import CountedFunction
from sampler_cli.targets.user_code import Code, Signature


class FunctionSpec(Section):
    python: str = Field(description='A file and a function in it, as in "sim.py:flow".')
    vectorized: Switch = Field(False, description="Whether it takes many points at once, along a first axis.")


def function_nodes(written: Any, constants: Scope, inputs: Inputs) -> dict[str, Node]:
    nodes = {}
    caller = _Caller(inputs)
    for name, value in written.items() if isinstance(written, dict) else ():
        with at("functions", name):
            check_new_name(name, constants)
            if not name.isidentifier() or not isinstance(value, str | dict):
                raise InvalidInput('Give a name and its function, as in flow: "sim.py:flow".')
            spec = validated(FunctionSpec, {"python": value} if isinstance(value, str) else value, constants)
            call = partial(caller.node, Code.read(spec.python, inputs, spec.vectorized))
            usage = f"'{name}' is a function: give its arguments in brackets, as in {name}(x)."
            nodes[name] = function_node(call, usage, on_unknown=caller.supports.__setitem__)
    return nodes


class _Caller:
    def __init__(self, inputs: Inputs) -> None:
        self._calls = inputs.calls
        self.supports: dict[Node, Support] = {}
        self._made: dict[str, CountedFunction] = {}

    def node(self, code: Code, *given: Node) -> Node:
        arguments = [as_number(each.bound) for each in given]
        varying = [each for each in arguments if each.value is None]
        layout = tuple(each.shape if each.value is None else each.value for each in arguments)
        column = vectors.concatenate(varying or [constant(0)])
        function = CountedFunction(
            code._replace(is_vectorized=code.is_vectorized and bool(varying)),
            Signature(layout, None),
            self._calls,
            lambda: self._typical(column),
        )
        function = self._made.setdefault(function.key, function)  # so that equal calls are one node
        try:
            function.learn_shape()
            if not varying:
                return user_function(column, parameters=function)
        except RunError as error:
            raise InvalidInput(str(error)) from None
        inside = constant(True)
        for unknown in self._unknowns_in(column):
            inside &= self.supports[unknown].holds
        # Outside the support the density is zero whatever the value is, as long as that is a number.
        return where(inside, user_function(where(inside, column, np.nan), parameters=function), 1)

    def _unknowns_in(self, node: Node) -> list[Node]:
        reached = in_order([node], lambda each: () if each in self.supports else each.arguments)
        return [each for each in reached if each in self.supports]

    def _typical(self, node: Node) -> Array:
        """Its value where each unknown has an ordinary value of its prior."""
        values = {
            each: constant(self.supports[each].typical(self._typical)) for each in self._unknowns_in(node)
        }
        (known,) = substitute([node], values)
        others = {
            each: constant(np.ones(each.shape))
            for each in in_order([known])
            if each.value is None and not each.arguments
        }
        value = substitute([known], others)[0].value
        assert value is not None
        return np.asarray(value, float)
