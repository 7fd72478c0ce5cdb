"""The layers of the package, and what a bare import loads."""

import ast
import subprocess
import sys

import pytest

from tests.shared import ROOT

# What each layer must not import, even inside a function.
_ABOVE_METHODS = {
    "raytl.evaluation",
    "raytl.report",
    "raytl.engine",
    "raytl.study",
    "raytl.cli",
    "raytl.models",
}
_FILES = {"raytl.storage", "raytl.readers", "raytl.extraction", "fsspec", "pathlib", "mne"}
FORBIDDEN = {
    "features": _ABOVE_METHODS | _FILES | {"raytl.methods"},
    "methods": _ABOVE_METHODS | _FILES,
    "readers": _ABOVE_METHODS | {"raytl.storage", "raytl.methods", "raytl.extraction"},
    "extraction": _ABOVE_METHODS | {"raytl.storage", "raytl.methods"},
    "storage": _ABOVE_METHODS | {"raytl.methods"},
    "evaluation": {"raytl.report", "raytl.engine", "raytl.study", "raytl.cli"},
    "study": {"raytl.report", "raytl.engine", "raytl.cli"},
    "report": {"raytl.engine", "raytl.cli"},
    "engine": {"raytl.cli"},
}
ONLY_IN = {"ray": "engine", "zarr": "storage", "torch": "methods"}


def violations(layer, source):
    forbidden = FORBIDDEN.get(layer, set()) | {library for library, home in ONLY_IN.items() if home != layer}
    imported = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported |= {f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names}
    return {
        name for name in imported if name[0] == "." or any(f"{name}.".startswith(f"{f}.") for f in forbidden)
    }


def test_data_flows_one_way_and_only_the_engine_imports_ray():
    assert violations("methods", "def f():\n from raytl import storage\n import ray.tune") == {
        "raytl.storage",
        "ray.tune",
    }
    files = list((ROOT / "raytl").rglob("*.py"))
    found = {str(file): violations(file.relative_to(ROOT).parts[1], file.read_text()) for file in files}
    assert len(found) > 50
    assert not {file: names for file, names in found.items() if names}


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
