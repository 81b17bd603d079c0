import json
import os
import sys
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["SAMPLER_BACKEND"] = "numpy"  # unless a test names another; the commands that it starts inherit it

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from sampler_cli import process
from sampler_cli.cli import app

process.tune_memory()
pytest.register_assert_rewrite("harness")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test has its own folder, sees bugs as exceptions, and silences NumPy as the runner does."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SAMPLER_DEBUG", "1")
    monkeypatch.setattr(process, "allowed_cores", lambda: 1)  # so that a sweep stays within reach of patches
    with np.errstate(all="ignore"):
        yield


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def sampler(monkeypatch, capsys):
    """Calls the command in this process."""
    monkeypatch.setattr(app, "_set_up_process", lambda: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["sampler", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            app.main()
        return Outcome(ending.value.code or 0, *capsys.readouterr())

    return call
