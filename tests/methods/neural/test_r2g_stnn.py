"""R2G-STNN, and the runs of windows that it reads."""

import numpy as np
import pytest
import torch

from raytl.common.windows import Windows
from raytl.evaluation.embedding import embedding
from raytl.evaluation.settings import MethodSpec
from raytl.methods import R2GSTNN
from raytl.methods.neural.kit.network import Batch
from raytl.methods.neural.kit.sampling import shuffled_runs
from raytl.methods.neural.r2g_stnn import scalp_regions
from raytl.methods.registry import make_method
from tests.commands import raytl
from tests.methods.neural.helpers import small_study
from tests.methods.people import matrices_for
from tests.stores import make_store, run_evaluation

SMALL = {"widths": (4, 4, 8, 4), "n_windows": 4}


def both_ends(lstm, sequence):
    forward, backward = lstm(sequence)[0].chunk(2, dim=1)
    return torch.cat([forward[-1], backward[0]])


def test_the_network_equals_its_equations_one_window_at_a_time():
    net = R2GSTNN(**SMALL).build(10, 3, [1, 0, 1, 2, 2]).double()
    runs, expected = torch.randn(2, 4, 10, dtype=torch.float64), []
    P, b, Q = net.attend.weight, net.attend.bias, net.rate.weight
    for run in runs:
        regional, whole = [], []
        for x in run.view(4, 5, 2):
            parts = zip(net.within, ([1], [0, 2], [3, 4]), strict=True)
            H = torch.stack([both_ends(lstm, x[rows]) for lstm, rows in parts], dim=1)  # a column per region
            Z = (Q @ (P @ H + b[:, None]).tanh()).T
            states = net.across((H @ (Z.exp() / Z.exp().sum(0))).T)[0]
            sums = [w @ states + c for w, c in zip(net.compress.weight, net.compress.bias, strict=True)]
            regional.append(H)
            whole.append(torch.stack(sums, dim=1).sigmoid().flatten())
        local = [both_ends(net.regional_time, torch.stack(regional)[..., r]) for r in range(3)]
        expected.append(net.head(torch.cat([*local, both_ends(net.whole_time, torch.stack(whole))])))
    torch.testing.assert_close(net(runs), torch.stack(expected))


def test_the_discriminator_descends_its_loss_and_the_lstms_ascend_it():
    method = R2GSTNN(adversary=0.5, **SMALL)
    net, (source, target), y = method.build(6, 2, [0, 1]), torch.randn(2, 3, 4, 6), torch.tensor([0, 1, 0])
    batch = Batch(source, y, y, source[:0], y[:0], target, torch.ones(2), 0.2)
    weights = net.judge.weight, net.attend.weight
    plain = torch.nn.functional.cross_entropy(
        net.judge(net.embed(torch.cat([source, target]))), torch.tensor([0, 0, 0, 1, 1, 1])
    )
    judge, lstms = torch.autograd.grad(plain, weights)
    found = torch.autograd.grad(method.loss(net, batch)["domain"], weights)
    torch.testing.assert_close(found, (judge, -0.5 * np.tanh(1) * lstms), atol=1e-9, rtol=1e-3)


def test_it_tells_classes_that_differ_only_in_the_order_of_their_windows():
    y, people = np.tile(np.repeat([0, 1], 60), 3), np.repeat(range(3), 120)
    angle = 2 * np.pi / 5 * np.arange(360) * (2 * y - 1)  # the same five points, clockwise or not
    X = np.c_[np.cos(angle), np.sin(angle)] + 0.1 * np.random.default_rng(0).normal(size=(360, 2))
    scores = [
        R2GSTNN(n_bands=2, steps=80, learning_rate=0.02, **SMALL | {"n_windows": n})
        .fit(X[120:], y[120:], people[120:])
        .score(X[:120], y[:120])
        for n in (4, 1)
    ]
    assert scores[0] > 0.9
    assert scores[1] < 0.65


def test_a_label_rests_on_its_window_and_the_three_before_it():
    study = small_study()
    personal, X = study.personal(R2GSTNN(steps=2, **SMALL)), study.X_test.copy()
    X[10] += 5
    changed = (personal.predict_proba(X) != personal.predict_proba(study.X_test)).any(axis=1)
    assert np.flatnonzero(changed).tolist() == [10, 11, 12, 13]


def test_source_runs_cross_the_trials_in_no_fixed_order():
    trials, followers = np.repeat([3, 4, 7], [5, 2, 4]), set()
    for seed in range(20):
        runs = shuffled_runs(trials, 3, np.random.default_rng(seed))
        assert runs[:, -1].tolist() == list(range(11))
        np.testing.assert_array_equal(runs[runs[:, 1], 1], runs[:, 0])
        np.testing.assert_array_equal(np.delete(runs[:, 2] - runs[:, 1], [0, 5, 7]), 1)
        followers |= {(trials[runs[first, 1]], trials[first]) for first in (0, 5, 7)}
    assert len(followers) == 6


def test_no_run_reaches_into_another_person():
    study = small_study()
    runs = study.fit(R2GSTNN(**SMALL))._source_runs()
    assert (study.domains[runs] == study.domains[:, None]).all()


def test_seeds_channels_fall_into_sixteen_regions():
    regions = [
        "FP1 FPZ FP2 AF3 AF4", "F3 F1 FZ F2 F4", "F7 F5", "F6 F8", "FT7 FC5 T7 C5 TP7 CP5",
        "FC6 FT8 C6 T8 CP6 TP8", "FC3 FC1 FCZ FC2 FC4", "C3 C1 CZ C2 C4", "CP3 CP1 CPZ CP2 CP4", "P7 P5",
        "P6 P8", "P3 P1 PZ P2 P4", "PO7 PO5 CB1", "PO6 PO8 CB2", "PO3 POZ PO4", "O1 OZ O2",
    ]  # fmt: skip
    assert [set(scalp_regions(names.split())) for names in regions] == [{i} for i in range(16)]
    assert scalp_regions(["Fp1", "ch2"]) is None


def test_on_tangent_vectors_it_still_asks_for_the_recordings_order():
    study, method = small_study(), make_method("r2g-stnn", {"features": "tangent", "steps": 1, **SMALL})
    matrices = matrices_for(study.X, 2)
    personal = method.fit(matrices, study.y, study.domains).adapt(unlabelled=matrices)
    assert method.run_length == personal.predictor.run_length == 4


def test_the_figures_sample_of_windows_is_embedded_with_their_own_runs():
    study, method = small_study(), R2GSTNN(steps=1, **SMALL)
    personal = study.personal(method)
    after = embedding(
        method, personal, *[method.sources_] * 2, Windows.of({"features": study.X}, study.y), ["0", "1", "2"]
    )["after"]
    expected = personal.predictor.embed_target(study.X)[np.linspace(0, len(study.X) - 1, 150).astype(int)]
    np.testing.assert_allclose(after, np.vstack([expected, expected]), atol=1e-5)


@pytest.mark.parametrize("live", [False, True])
def test_an_evaluation_gives_it_the_test_as_one_recording_and_says_so(tmp_path, live):
    store, params = make_store(tmp_path / "store"), {"steps": 3, **SMALL}
    methods = {"r2g": MethodSpec(name="r2g-stnn", params=params)}
    run = run_evaluation(store, tmp_path / "run", methods, calibration=8, targets=["1"], live=live)
    target, *sources = (store.files.read(entry, entry.sessions).X for entry in store.entries.values())
    y, people = np.tile(np.repeat([0, 1, 2], 20), 6), np.repeat([2, 3, 4], 120)
    fitted = R2GSTNN(n_bands=5, regions=(1, 0, 0, 2), **params).fit(np.vstack(sources), y, people)
    pool = target[:60].reshape(3, 20, -1)[:, :8].reshape(24, -1) if live else target[60:]
    expected = fitted.adapt(unlabelled=pool).predict_proba(target[60:])
    np.testing.assert_allclose(run.fold(run.rows[0])["proba"], expected, atol=1e-6)
    raytl("report", tmp_path / "run")
    assert "came to r2g with the 3 before it" in (tmp_path / "run/report.html").read_text()
