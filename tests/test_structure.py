import importlib
import inspect
import pkgutil
from pathlib import Path

import sampler_cli


def test_run_is_still_the_function_once_every_module_is_imported():
    for module in pkgutil.walk_packages(sampler_cli.__path__, "sampler_cli."):
        if module.name != "sampler_cli.__main__":
            importlib.import_module(module.name)
    assert inspect.isfunction(sampler_cli.run)
    assert sampler_cli.run is sampler_cli.api.run


def test_only_a_few_modules_lie_outside_the_packages():
    loose = {path.stem for path in Path(sampler_cli.__file__).parent.glob("[!_]*.py")}
    assert loose == {"api", "arrays", "errors", "limits", "process", "result"}
