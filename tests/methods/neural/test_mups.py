"""MUPS, on synthetic signals."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest
import torch

from raytl.errors import InputError
from raytl.methods import MUPS
from raytl.methods.neural.kit import backend
from raytl.methods.neural.kit.sampling import stream
from raytl.methods.neural.mups import correlate, episodes
from raytl.methods.registry import make_method

# A sawtooth rises in one class and falls in the other, so their spectra and covariances are equal.
RNG, Y, WHO = np.random.default_rng(0), np.tile(np.repeat([0, 1], 40), 3), np.repeat(range(3), 80)
SAW = (np.arange(32) / 8 + RNG.random((240, 1))) % 1 - 0.5
X = 20 * (SAW * (2 * Y[:, None] - 1))[:, None] + RNG.normal(size=(240, 2, 32))
CAL, TEST = np.r_[:10, 40:50], np.r_[10:40, 50:80]
BRIEF = {"steps": 40, "batch_size": 16, "episodes": 8, "shots": 5, "queries": 5, "learning_rate": 0.01}


@cache
def fitted(**params):
    return MUPS(**BRIEF | params).fit(X[80:], Y[80:], WHO[80:])


@pytest.mark.parametrize("length", [32, 45, 161])
def test_the_fft_gives_torchs_convolution_and_its_gradients(length):
    inputs = [torch.randn(*shape).double().requires_grad_() for shape in [(3, 1, 17, length), (4, 1, 2, 32)]]
    ours, theirs = correlate(*inputs), torch.nn.functional.conv2d(*inputs)
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(out.sin().sum(), inputs) for out in (ours, theirs)))


def test_at_the_authors_size_it_has_their_200_features_and_any_other_size_works():
    assert MUPS().build((22, 400), 4).head.in_features == 200
    for length in range(12, 48):
        assert MUPS().build((1, length), 4)(torch.randn(2, 1, length)).shape == (2, 4)


def test_it_tells_waveforms_apart_that_band_powers_cannot():
    assert np.mean(fitted().adapt(X[CAL], Y[CAL]).predict(X[TEST]) == Y[TEST]) > 0.9


def test_the_last_layer_alone_adapts_even_to_a_person_who_is_the_sources_opposite():
    personal, shared = fitted().adapt(X[CAL], 1 - Y[CAL]), fitted().network_.state
    assert np.mean(personal.predict(X[TEST]) == 1 - Y[TEST]) > 0.9
    moved = {name for name, array in personal.predictor.state.items() if (array != shared[name]).any()}
    assert moved == {"head.weight", "head.bias"}


def test_a_task_holds_every_class_equally_and_no_window_twice():
    y = np.repeat([0, 1, 2], [30, 5, 9])
    for support, query in episodes(y, 10, (3, 2), np.random.default_rng(0)):
        assert (np.bincount(y[support]).tolist(), np.bincount(y[query]).tolist()) == ([3] * 3, [2] * 3)
        assert len({*support, *query}) == 15


def test_meta_training_equals_the_two_loops_written_out():
    start, method = fitted(episodes=0).network_, fitted(episodes=3)
    net, loss = deepcopy(start.module).train(), torch.nn.functional.cross_entropy
    windows, y = torch.tensor(X[80:] / start.scale).float(), torch.tensor(Y[80:])
    torch.manual_seed(0)
    net.head.reset_parameters()
    rates = {net.encoder: 1e-4, net.head: 5e-3}
    outer = torch.optim.Adam([{"params": part.parameters(), "lr": rate} for part, rate in rates.items()])
    for support, query in episodes(Y[80:], 3, (5, 5), stream(0, "tasks")):
        features, inner = net.embed(windows[support]).detach(), torch.optim.Adam(net.head.parameters(), 0.01)
        for _ in range(11):
            inner.zero_grad()
            loss(net.head(features), y[support]).backward()
            inner.step()
        outer.zero_grad()
        loss(net(windows[query]), y[query]).backward()
        outer.step()
    for name in ("encoder.0.weight", "encoder.10.weight", "head.weight"):
        np.testing.assert_allclose(method.network_.state[name], net.state_dict()[name], atol=1e-5)
        assert np.abs(method.network_.state[name] - start.state[name]).max() > 1e-4


def test_it_meta_trains_on_another_device_than_the_cpu(monkeypatch):
    monkeypatch.setattr(backend, "choose", lambda name: torch.device("cpu" if name == "cpu" else "meta"))
    monkeypatch.setattr(backend, "fetch", lambda tensor: np.zeros(tensor.shape, np.float32))
    monkeypatch.setattr(torch.optim, "Adam", lambda parameters, rate, **_: torch.optim.SGD(parameters, rate))
    network = MUPS(steps=1, episodes=1, inner_steps=1).fit(X, Y, WHO).network_
    assert set(network.curves) == {"classification", "query"}


def test_the_sources_give_no_more_windows_than_asked():
    sources = fitted(source_windows=40, steps=1, episodes=1).sources_
    assert [np.bincount(source.windows.y).tolist() for source in sources] == [[10, 10]] * 2


def test_what_is_no_signal_of_the_sources_shape_is_refused():
    with pytest.raises(InputError, match=r"shape \(windows, channels, samples\)"):
        MUPS().fit(X[:, 0], Y)
    with pytest.raises(InputError, match="at least 12 samples"):
        MUPS().fit(X[..., :11], Y)
    with pytest.raises(InputError, match=r"\(32, 2\), but the sources' have 2 channel"):
        fitted().adapt(X[CAL].swapaxes(1, 2), Y[CAL])
    with pytest.raises(InputError, match=r"\(32, 2\), but the sources' have 2 channel"):
        fitted().adapt(X[CAL], Y[CAL]).predict(X.swapaxes(1, 2))
    with pytest.raises(InputError, match="reads the signal itself"):
        make_method("mups", {"features": "tangent"})
