"""Hands functions to LLVM, for the processor that this process runs on. The code lives only in memory."""

import ctypes
import threading
from collections.abc import Collection
from functools import cache

import llvmlite.binding as llvm

from sampler_cli.formula.backends.compiled.frame import PYTHON_FUNCTIONS, WORK_COUNTER
from sampler_cli.formula.backends.compiled.ir import Function

_OPTIMISATION = 1  # higher levels take longer to compile, and gain nothing on code that is already vectorised
_work_counter = ctypes.c_int64()
_lock = threading.Lock()


def module_text(root: Function, compiled: Collection[str] = ()) -> tuple[str, list[str]]:
    """Return the IR of a function and of all that it calls but those `compiled`, and the names defined."""
    found, pending = {root.name: root}, [root]
    defined = []
    while pending:
        if (function := pending.pop()).body and function.name not in compiled:
            defined.append(function.name)
            pending += [
                found.setdefault(each.name, each) for each in function.callees if each.name not in found
            ]
    lines = [each.definition if name in defined else each.declaration for name, each in found.items()]
    return "\n".join([f"@{WORK_COUNTER} = external global i64", *lines]), defined


class Machine:
    def __init__(self, processor: str, features: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.add_symbol(WORK_COUNTER, ctypes.addressof(_work_counter))
        for function in PYTHON_FUNCTIONS:
            address = ctypes.cast(getattr(ctypes.pythonapi, function.name), ctypes.c_void_p).value
            llvm.add_symbol(function.name, address)
        self._target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            processor, features, _OPTIMISATION, jit=True
        )
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self._target)
        self._compiled: set[str] = set()

    def address(self, function: Function) -> int:
        with _lock:
            if function.name not in self._compiled:
                text, defined = module_text(function, self._compiled)
                module = llvm.parse_assembly(text)
                passes = llvm.create_new_module_pass_manager()
                passes.add_sroa_pass()  # puts variables in registers
                passes.run(
                    module, llvm.create_pass_builder(self._target, llvm.create_pipeline_tuning_options())
                )
                self._engine.add_module(module)
                self._engine.finalize_object()
                self._compiled.update(defined)
            return int(self._engine.get_function_address(function.name))


@cache
def host() -> Machine:
    return Machine(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
