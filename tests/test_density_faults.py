"""A density that is undefined on a sliver, which only the sampler's own loop meets, on both back ends."""

import pytest
from harness import config_of, prepared

from sampler_cli.errors import RunError
from sampler_cli.methods.driver import drive
from sampler_cli.targets.density import DensityTarget

METHODS = {
    "rejection": {"proposal": "uniform(-3, 3)", "iterations": 500_000},
    "importance": {"proposal": "normal(0, 2)", "iterations": 500_000},
    "smc": {"base": "wide", "iterations": 100_000},
    "parallel_tempering": {"chains": 256},
}


@pytest.mark.parametrize("back_end", ["numpy", "compiled"])
@pytest.mark.parametrize(("value", "words"), [("log(-x)", "not a number"), ("exp(1000 * x)", "infinite")])
@pytest.mark.parametrize("name", METHODS)
def test_a_fault_that_a_sampler_meets_is_an_error(name, value, words, back_end, monkeypatch):
    monkeypatch.setattr(DensityTarget, "refuse_undefined", lambda *given: None)  # validation might find it
    target = {"log_density": f"where(abs(x - 1.2346) < 4e-5, {value}, -x^2 / 2)"}
    method = prepared(config_of(target, name, **METHODS[name])).method
    if back_end == "compiled":
        pytest.importorskip("llvmlite")
        method.use_compiled()
    with pytest.raises(RunError, match=f"{words}.* at x = 1.234"):
        drive(method, 1)
