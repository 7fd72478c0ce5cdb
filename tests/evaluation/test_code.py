"""Which edits cost a run its finished folds."""

import shutil
import sys
from copy import deepcopy

import pytest

from raytl.evaluation import code
from raytl.evaluation.fold import run_fold
from raytl.methods import TorchModule
from tests.budget import quick_spec
from tests.shared import ROOT
from tests.stores import run_evaluation, simulate_subjects, with_samples, write_store

NAMES = ("pooled", "ms-stm", "flada")


@pytest.fixture
def changed(tmp_path, monkeypatch):
    """Edit a copy of the source, and return the methods whose digest that changes."""
    shutil.copytree(ROOT / "raytl", tmp_path / "raytl", ignore=shutil.ignore_patterns("__pycache__"))
    before = {name: code.code_digest(name) for name in NAMES}
    monkeypatch.setattr(code, "_ROOT", tmp_path)
    monkeypatch.setattr(code, "_parsed", code._parsed.__wrapped__)

    def edit(file, old, new):
        path = tmp_path / "raytl" / file
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new, 1))
        return [name for name in NAMES if code.code_digest.__wrapped__(name) != before[name]]

    return edit


def test_only_an_edit_to_what_a_method_runs_counts(changed):
    assert changed("methods/neural/flada.py", '"""', '# A comment.\n\n"""More words. ') == []
    assert changed("methods/registry.py", "\nMETHODS", "\nMORE = 1\nMETHODS") == []
    assert changed("methods/neural/kit/loop.py", "\nimport", "\nMORE = 1\nimport") == ["flada"]
    assert changed("methods/ms_stm/mapping.py", "\nimport", "\nMORE = 1\nimport") == ["ms-stm", "flada"]
    assert changed("common/windows.py", "5.0", "6.0") == list(NAMES)


@pytest.mark.parametrize("name", ["jda", "auto", "eegnet"])
def test_the_hash_covers_every_function_that_a_fold_calls(tmp_path, monkeypatch, name):
    store, called, hashed = write_store(tmp_path / "store", with_samples(simulate_subjects())), set(), set()

    def traced(*arguments, **options):
        sys.setprofile(lambda frame, *_: called.add(frame.f_globals.get("__name__") or ""))
        try:
            return run_fold(*arguments, **options)
        finally:
            sys.setprofile(None)

    monkeypatch.setattr("raytl.workflows.evaluate.run_fold", traced)
    options = {"calibration": 5, "targets": ("1",), "live": True, "smooth": "mean:2", "source_windows": 150}
    assert run_evaluation(store, tmp_path / "run", {name: quick_spec(name)}, **options).rows
    parsed = code._parsed
    monkeypatch.setattr(code, "_parsed", lambda module: hashed.add(module) or parsed(module))
    code.code_digest.__wrapped__(name)
    called = {module for module in called if module.startswith("raytl.")}
    assert {"raytl.evaluation.statistics", "raytl.methods.contract.sampling"} < called
    assert called - hashed == set()


def test_an_estimators_digest_follows_the_code_and_the_weights_inside_it(tmp_path, monkeypatch):
    import torch

    (tmp_path / "my_net.py").write_text("import torch\nclass Net(torch.nn.Linear): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    from my_net import Net

    method = TorchModule(Net(2, 2))
    digests = [code.instance_digest(method)]
    assert code.instance_digest(deepcopy(method)) == digests[0]
    with torch.no_grad():
        method.module.weight += 1
    digests.append(code.instance_digest(method))
    (tmp_path / "my_net.py").write_text("# edited")
    assert len({*digests, code.instance_digest(method)}) == 3
    unnamed = TorchModule(lambda: Net(2, 2))
    assert code.instance_digest(unnamed) != code.instance_digest(unnamed)


def test_a_users_class_changes_with_each_of_its_parents(changed, tmp_path, monkeypatch):
    (tmp_path / "my_base.py").write_text("from raytl.methods import MSSTM\nclass Base(MSSTM): pass\n")
    (tmp_path / "my_child.py").write_text("from my_base import Base\nclass Child(Base): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    digests = [code.code_digest.__wrapped__("my_child:Child")]
    changed("methods/ms_stm/mapping.py", "\nimport", "\nMORE = 1\nimport")
    digests.append(code.code_digest.__wrapped__("my_child:Child"))
    (tmp_path / "my_base.py").write_text("# edited")
    assert len({*digests, code.code_digest.__wrapped__("my_child:Child")}) == 3
