import ast
import importlib
import inspect
import pkgutil
from itertools import compress
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

import sampler_cli
from sampler_cli.formula.backends.compiled.support import is_installed


def test_run_is_still_the_function_once_every_module_is_imported():
    left_out = {"sampler_cli.__main__"}
    if not is_installed():
        left_out.add("sampler_cli.formula.backends.compiled.machine")
    for module in pkgutil.walk_packages(sampler_cli.__path__, "sampler_cli."):
        if module.name not in left_out:
            importlib.import_module(module.name)
    assert inspect.isfunction(sampler_cli.run)
    assert sampler_cli.run is sampler_cli.api.run


def test_only_a_few_modules_lie_outside_the_packages():
    loose = {path.stem for path in Path(sampler_cli.__file__).parent.glob("[!_]*.py")}
    assert loose == {"api", "arrays", "calls", "errors", "limits", "process", "result"}


def imports_of(tree):
    """Every name that the module may import as it runs, inside functions too."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from imports_of(node)


def import_cycles(package):
    """Each set of modules that can all reach one another by their imports."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    imported = [set(imports_of(ast.parse(path.read_text("utf-8")))) for path in paths.values()]
    links = np.array([[name in own for name in paths] for own in imported])
    count, labels = connected_components(links, connection="strong")
    groups = [sorted(compress(paths, labels == label)) for label in range(count)]
    return [group for group in groups if len(group) > 1]


def test_no_modules_import_each_other_in_a_cycle():
    assert import_cycles(Path(sampler_cli.__file__).parent) == []


def test_a_cycle_through_an_import_inside_a_function_is_found(tmp_path):
    (package := tmp_path / "ring").mkdir()
    (package / "a.py").write_text("from ring import b")
    (package / "b.py").write_text("import ring.c")
    (package / "c.py").write_text("def late():\n    from ring.a import b")
    assert import_cycles(package) == [["ring.a", "ring.b", "ring.c"]]
