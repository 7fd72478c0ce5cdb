"""The linear solvers in torch, on its CPU device, against NumPy."""

import sys

import numpy as np
import pytest
import torch

import raytl
from raytl.errors import InputError
from raytl.methods import MSSTM, Ensemble
from raytl.methods.ms_stm.mapping import fit_moves
from raytl.methods.solvers import devices
from raytl.methods.solvers.devices import NUMPY, arrays_on
from raytl.methods.solvers.svm import fit_svm
from raytl.simulate import simulate_features
from tests.stores import make_store

DATA = simulate_features(5, n_trials=6, n_windows=20)
NEW = DATA.domains == 0
CALIBRATION = NEW & (DATA.trials < 3)
DEVICES = ["cpu", *["cuda"] * torch.cuda.is_available()]


@pytest.fixture
def solves():
    """The systems that torch solves. Meanwhile tensors and arrays refuse to mix, as they do on a GPU."""
    systems = []

    class Apart(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            given = [each for arg in args for each in (arg if isinstance(arg, tuple) else [arg])]
            assert not any(isinstance(each, np.ndarray) for each in given), function
            assert function is not torch.Tensor.__array__
            systems.extend(args[:1] if function is torch.linalg.solve else ())
            return function(*args, **kwargs or {})

    with Apart():
        yield systems


def proba(method):
    personal = method.fit(DATA.X[~NEW], DATA.y[~NEW], DATA.domains[~NEW]).adapt(
        DATA.X[CALIBRATION], DATA.y[CALIBRATION], DATA.X[NEW & ~CALIBRATION]
    )
    return personal.predict_proba(DATA.X[NEW])


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(("n", "d"), [(200, 10), (30, 50)])
def test_both_solvers_give_numpys_answer_in_the_primal_and_the_dual(solves, device, n, d):
    rng, on = np.random.default_rng(0), arrays_on(device)
    y, weights = np.arange(n) % 3, rng.random(n)
    X, moves = (20 + rng.normal(size=(n, d)) + y[:, None]).astype("f4"), rng.normal(size=(n, 7))
    expected = fit_svm(X, y, 3).coef, fit_moves(X, moves, 0.01, 0.3, weights)
    assert not solves
    np.testing.assert_allclose(fit_moves(X, moves, 0.01, 0.3, weights, on), expected[1], atol=1e-9)
    assert [(len(system), system.device.type) for system in solves] == [(min(n, d), device)]
    np.testing.assert_allclose(fit_svm(X, y, 3, on=on).coef, expected[0], atol=1e-9)
    assert len(solves) > 3


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("method", [MSSTM(), MSSTM(semi_supervised=True, retrain=True), Ensemble()], ids=repr)
def test_methods_solve_in_torch_alone_and_predict_as_in_numpy(solves, monkeypatch, method, device):
    expected = proba(method.set_params(device="numpy"))
    monkeypatch.delattr(np.linalg, "solve")
    np.testing.assert_allclose(proba(method.set_params(device=device)), expected, atol=1e-6)
    assert solves


def test_the_default_needs_no_torch(monkeypatch):
    expected = proba(MSSTM())
    monkeypatch.setitem(sys.modules, "torch", None)
    np.testing.assert_array_equal(proba(MSSTM()), expected)
    np.testing.assert_array_equal(proba(MSSTM(device="auto")), expected)
    with pytest.raises(InputError, match="device=cpu needs PyTorch"):
        proba(MSSTM(device="cpu"))


def test_auto_is_cuda_or_numpy(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert arrays_on("auto") is NUMPY
    with pytest.raises(InputError, match="finds no such device"):
        arrays_on("cuda")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert arrays_on("auto")._device == "cuda"
    assert arrays_on("numpy") is NUMPY


def test_numpy_never_takes_what_torch_has_cached(solves):
    sources = MSSTM(device="cpu").fit(DATA.X, DATA.y, DATA.domains).sources_
    n_cached = len(sources[0].memo)
    MSSTM().fit_sources(sources)
    assert len(sources[0].memo) == n_cached + 2 * len(sources)  # an SVM and prototypes


def test_a_model_from_a_gpu_opens_without_torch(tmp_path, monkeypatch):
    store, out = make_store(tmp_path / "store").files.location.url, str(tmp_path / "model")
    with monkeypatch.context() as gpu:
        gpu.setattr(torch.cuda, "is_available", lambda: True)
        gpu.setattr(devices, "_Tensors", lambda *_: NUMPY)
        raytl.train(store, out=out, method=MSSTM(device="cuda"), workers=0)
    monkeypatch.setitem(sys.modules, "torch", None)
    personal = raytl.load_model(out)._trained.method.adapt(
        DATA.X[CALIBRATION], (DATA.y[CALIBRATION] - 1).astype(str)
    )
    assert len(personal.details["chosen_sources"]) == 4
