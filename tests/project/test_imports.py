"""The layers of the package, and what a bare import loads."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.shared import ROOT

_BASE = {"errors", "common"}
_READING = {"readers", "features", "extraction"}
# The packages of raytl that each may import, even inside a function.
ALLOWED = {
    "errors": set(),
    "simulate": set(),
    "common": _BASE,
    "readers": _BASE,
    "features": _BASE,
    "extraction": _BASE | _READING,
    "storage": _BASE,
    "methods": _BASE | {"features"},
    "evaluation": _BASE | _READING | {"storage", "methods"},
    "report": _BASE | {"features", "storage", "evaluation"},
    "engine": {"errors", "storage"},
    "models": _BASE | _READING | {"storage", "methods", "evaluation"},
    "workflows": _BASE | _READING | {"storage", "methods", "evaluation", "report", "engine", "models"},
}
ONLY_IN = {"ray": "engine", "zarr": "storage", "torch": "methods"}
NO_FILES = {"features", "methods"}  # they work on arrays, in a notebook too

TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text()
    )
    for file in (ROOT / "raytl").rglob("*.py")
}


def imports(tree):
    """Every dotted name that a module imports, wherever it does so."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


def layer_of(name):
    return [*name.split("."), ""][1]


def violations(layer, tree):
    libraries = {library for library, home in ONLY_IN.items() if home != layer}
    libraries |= {"fsspec", "pathlib", "mne"} if layer in NO_FILES else set()
    others = {*ALLOWED, "cli"} - ALLOWED[layer] - {layer} if layer in ALLOWED else set()
    return {
        name
        for name in imports(tree)
        if name[0] == "."
        or name.partition(".")[0] in libraries
        or (name.startswith("raytl.") and layer_of(name) in others)
    }


def circle(trees):
    """Modules that import each other in a ring, if there are any."""
    graph = {
        module: {name if name in trees else name.rpartition(".")[0] for name in imports(tree)} & trees.keys()
        for module, tree in trees.items()
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_data_flows_one_way_and_only_the_engine_imports_ray():
    wrong = ast.parse("def f():\n from raytl import storage\n import ray.tune")
    assert violations("methods", wrong) == {"raytl.storage", "ray.tune"}
    assert {layer_of(module) for module in TREES} == {*ALLOWED, "cli", "__main__", ""}
    found = {module: violations(layer_of(module), tree) for module, tree in TREES.items()}
    assert not {module: names for module, names in found.items() if names}


def test_no_modules_import_each_other_in_a_circle():
    ring = {"p.a": "from p import b", "p.b": "def f():\n from p.a import x", "p": ""}
    assert set(circle({name: ast.parse(code) for name, code in ring.items()})) == {"p.a", "p.b"}
    assert circle(TREES) == []


def test_what_one_package_takes_from_another_is_public_and_has_a_docstring():
    definitions = {
        f"{module}.{node.name}": node
        for module, tree in TREES.items()
        for node in tree.body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
    }
    taken = {
        name
        for module, tree in TREES.items()
        for name in imports(tree)
        if name in definitions and layer_of(name) != layer_of(module)
    }
    assert len(taken) > 50
    assert sorted(name for name in taken if "._" in name or not ast.get_docstring(definitions[name])) == []


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import raytl; from raytl.cli import main; main(['--help'])", "torch ray mne numpy pydantic"),
        (
            "from raytl.methods import *; from raytl.features import *; import raytl.models",
            "torch ray mne zarr sklearn",
        ),
    ],
)
def test_heavy_libraries_load_only_when_used(code, unwanted):
    program = f"import sys; {code}; print(set({unwanted.split()}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()[-1] == "set()"
