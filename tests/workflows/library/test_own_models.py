"""A researcher's own pipelines, classes and networks, on each kind of input."""

import subprocess
import sys
import textwrap

import mne
import numpy as np
import pytest
import torch
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import raytl
from raytl.errors import InputError
from raytl.methods import Baseline, EEGNet, TorchModule
from tests import commands
from tests.shared import DATA, ROOT, needs_data

QUICK = {"calibration": 4, "calibration_trials": 2, "workers": 0, "targets": 1}
SEEN = {}


def epochs_of(seed):
    """Two classes that differ in how two channels go together, and not in any band's power."""
    rng, y = np.random.default_rng(seed), np.arange(16) % 2
    X = rng.normal(size=(16, 3, 256))
    X[:, 1] = 0.6 * X[:, 1] + 0.8 * (1 - 2 * y[:, None]) * X[:, 0]
    info, events = mne.create_info(["C3", "C4", "Cz"], 128, "eeg"), np.c_[np.arange(16) * 300, 0 * y, y + 1]
    return mne.EpochsArray(1e-5 * X, info, events, event_id={"a": 1, "b": 2}, verbose="error")


EPOCHS = [epochs_of(seed) for seed in range(4)]


class Net(torch.nn.Module):
    def __init__(self, n_channels, n_classes, width=4):
        super().__init__()
        self.spatial, self.head = torch.nn.Conv1d(n_channels, width, 1), torch.nn.Linear(width, n_classes)

    def forward(self, X):
        return self.head(self.spatial(X).square().mean(dim=2).log())


class Records:
    uses_labels = uses_unlabelled = True

    def __init__(self, input):
        self.input = input

    def fit(self, X, y, domains):
        SEEN[self.input] = {"fit": X}

    def adapt(self, X_cal, y_cal, unlabelled=None):
        SEEN[self.input] |= {"calibration": X_cal, "unlabelled": unlabelled}
        return self

    def predict(self, X):
        SEEN[self.input]["predict"] = X
        return ["a"] * len(X)


class Random:
    def fit(self, X, y, domains):
        self.weights = torch.randn(X.shape[1]).numpy()

    def adapt(self, X_cal, y_cal, unlabelled=None):
        self.cut = np.random.normal()  # noqa: NPY002
        return self

    def predict(self, X):
        return np.where((X - X.mean(axis=0)) @ self.weights > self.cut, "a", "b")


@pytest.fixture(scope="module")
def store():
    return raytl.extract(EPOCHS)


def test_epochs_reach_pipelines_and_networks_with_no_further_option(caplog):
    methods = {
        "csp": Baseline(make_pipeline(CSP(2), LogisticRegression()), input="signal"),
        "riemann": Baseline(
            make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()), input="signal"
        ),
        "net": TorchModule(Net, steps=60, learning_rate=0.05, fine_tune_steps=5),
        "powers": Baseline(LogisticRegression(), input="features"),
    }
    with mne.utils.use_log_level("error"):
        summary = raytl.evaluate(EPOCHS, methods=methods, **QUICK).summary
    assert summary["input"].tolist() == ["signal"] * 3 + ["features"]
    assert summary["balanced_accuracy"].iloc[:3].min() > 0.95
    assert summary["balanced_accuracy"]["powers"] < 0.75
    assert "band-power" not in caplog.text


def test_a_pipeline_that_gets_features_of_epochs_unasked_draws_a_warning(caplog):
    raytl.evaluate(EPOCHS, methods={"mine": make_pipeline(LogisticRegression())}, **QUICK)
    assert "mine is given band-power features" in caplog.text
    assert 'input="signal"' in caplog.text


@pytest.mark.parametrize(
    ("name", "shape"), [("features", (15,)), ("covariances", (5, 3, 3)), ("signal", (3, 128))]
)
def test_a_class_and_load_get_the_same_arrays_in_their_natural_shape(store, name, shape):
    assert raytl.evaluate(store, methods=[Records(name)], **QUICK).scores["input"].tolist() == [name]
    assert {part: X.shape[1:] for part, X in SEEN[name].items()} == dict.fromkeys(
        ["fit", "calibration", "unlabelled", "predict"], shape
    )
    np.testing.assert_array_equal(SEEN[name]["fit"], store.load([2, 3, 4], input=name)[0])


def test_an_input_that_is_unknown_or_absent_is_named(store):
    with pytest.raises(InputError, match="Did you mean 'signal'"):
        raytl.evaluate(store, methods=[Records("signals")], **QUICK)
    with pytest.raises(InputError, match=r"has no samples.*samples=True"):
        raytl.extract(EPOCHS, samples=False).load(input="signal")


@pytest.mark.parametrize(
    "method", [Random(), TorchModule(Net, steps=2, fine_tune_steps=1)], ids=["class", "module"]
)
def test_the_seed_decides_a_users_randomness_and_leaves_their_own_alone(store, method):
    state = torch.random.get_rng_state()
    first, again, other = (
        raytl.evaluate(store, methods=[method], seed=seed, **QUICK).predictions()["p_a"] for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)
    assert torch.equal(state, torch.random.get_rng_state())


def test_code_that_imports_torch_late_is_seeded_too():
    program = """
        from raytl.methods.foreign import seeded
        def draw():
            import torch
            return torch.rand(1).item()
        print(seeded(3, draw) == seeded(3, draw) != seeded(4, draw))
    """
    assert (
        subprocess.check_output([sys.executable, "-c", textwrap.dedent(program)], cwd=ROOT).strip() == b"True"
    )


def test_a_pretrained_module_is_copied_and_its_frozen_part_stays(store):
    X, y, metadata = store.load(input="signal")
    module = Net(3, 2)
    module.spatial.requires_grad_(False)
    before = {name: value.clone() for name, value in module.state_dict().items()}
    model = TorchModule(module, steps=3, fine_tune_steps=3, rescale=False).fit(X, y, metadata["subject"])
    shared, tuned = model.adapt().predictor, model.adapt(X[:8], y[:8]).predictor
    for name, value in before.items():
        assert torch.equal(module.state_dict()[name], value)
        assert np.array_equal(tuned.state[name], value) == name.startswith("spatial")
        assert np.array_equal(tuned.state[name], shared.state[name]) == name.startswith("spatial")
    expected = shared.module(torch.tensor(X[:5])).softmax(dim=1).detach()
    np.testing.assert_allclose(model.predict_proba(X[:5]), expected, atol=1e-6)


def test_alignment_undoes_a_persons_mixing_of_the_channels(store):
    X, y, metadata = store.load(input="signal")
    new = (metadata["subject"] == "1").to_numpy()
    mixed, options = np.array([[1, 0, 0.9], [0, 0.02, 0], [0.9, 0, 1]]) @ X[new], {"learning_rate": 0.05}

    def accuracy(align):
        model = TorchModule(Net, align=align, steps=60, fine_tune_steps=0, **options)
        personal = model.fit(X[~new], y[~new], metadata["subject"][~new]).adapt(mixed[:8], y[new][:8])
        return np.mean(personal.predict(mixed[8:]) == y[new][8:])

    assert accuracy(True) > 0.95
    assert accuracy(False) < 0.7


def test_a_constructor_gets_the_sizes_by_name_and_a_lacking_argument_is_named(store):
    X, y, _ = store.load(input="signal")

    def braindecode(n_outputs=None, n_chans=None, n_times=None):
        assert (n_outputs, n_chans, n_times) == (2, 3, 128)
        return Net(n_chans, n_outputs)

    assert TorchModule(braindecode, steps=1).fit(X, y).predict(X[:3]).shape == (3,)
    with pytest.raises(InputError, match="missing a required argument: 'in_features'"):
        TorchModule(torch.nn.Linear).fit(X, y)


def test_eegnet_has_the_papers_size_and_bounds_its_weights():
    net = EEGNet().build((64, 128), 2)
    assert (
        sum(p.numel() for p in net.parameters()) == 64 * 8 + 16 + 64 * 16 + 32 + 16 * 16 * 2 + 32 + 64 * 2 + 2
    )
    net[-1].weight.data *= 100
    assert net(torch.randn(3, 64, 128)).shape == (3, 2)
    np.testing.assert_allclose(net[-1].weight.norm(dim=1).detach(), 0.25, rtol=1e-4)


def test_the_signal_is_kept_at_the_rate_and_in_the_band_that_are_asked_for():
    time = np.arange(2000) / 500
    X = np.tile(10 * np.sin(2 * np.pi * 60 * time), (4, 2, 1)) + np.random.default_rng(0).normal(
        size=(4, 2, 2000)
    )
    data = X, ["a", "b"] * 2, [1, 1, 2, 2]
    wide = raytl.extract(*data, sfreq=500, signal_rate=200, signal_band="0.5-75").load(input="signal")[0]
    spectrum = np.abs(np.fft.rfft(wide[1, 0])) / 100
    assert (wide.shape, spectrum.argmax(), round(spectrum.max())) == ((16, 2, 200), 60, 9)
    with pytest.raises(InputError, match="ends below 50 Hz"):
        raytl.extract(*data, sfreq=500, signal_rate=100)


@needs_data
def test_from_raw_files_to_one_table_with_the_users_own_models(tmp_path, monkeypatch):
    (tmp_path / "my_models.py").write_text(
        textwrap.dedent("""
            from mne.decoding import CSP
            from pyriemann.estimation import Covariances
            from pyriemann.tangentspace import TangentSpace
            from sklearn.linear_model import LogisticRegression
            from sklearn.pipeline import make_pipeline
            from raytl.methods import Baseline
            from tests.workflows.library.test_own_models import Net

            csp = Baseline(make_pipeline(CSP(), LogisticRegression()), input="signal")
            steps = Covariances(), TangentSpace(), LogisticRegression()
            riemann = Baseline(make_pipeline(*steps), input="signal")
        """)
    )
    monkeypatch.syspath_prepend(tmp_path)
    store, run = tmp_path / "store", tmp_path / "run"
    pattern = ["--pattern", "s{subject}_{label}_{trial}.edf", "--subjects", "1,2,3"]
    commands.raytl("extract", DATA / "eyes", *pattern, "--samples", "--out", store)
    methods = "auto,csp=my_models:csp,riemann=my_models:riemann,net=my_models:Net"
    changes = ["--set", "net.width=2", "--set", "net.steps=20", "--set", "net.align=true"]
    with mne.utils.use_log_level("error"):
        out = commands.raytl(
            "evaluate",
            store,
            "--out",
            run,
            "--method",
            methods,
            *changes,
            "--calibration",
            20,
            "--targets",
            1,
        ).out
    inputs = {row["method"]: row["input"] for row in commands.read_csv(run / "scores.csv")}
    assert inputs == {"auto": "features + covariances", "csp": "signal", "riemann": "signal", "net": "signal"}
    assert all(
        "features + covariances" in text
        for text in (out, *((run / name).read_text() for name in ("report.html", "table.csv", "table.tex")))
    )


def test_repaired_and_blank_windows_do_not_break_a_pipeline_that_needs_full_rank():
    def spoiled(epochs):
        X = epochs.get_data()
        X[-1, :, :128] *= 1e-4  # the headset is off
        X[-2, 0, :128] *= 1e-4  # one electrode is
        return mne.EpochsArray(X, epochs.info, epochs.events, event_id=epochs.event_id, verbose="error")

    method = Baseline(make_pipeline(Covariances(), TangentSpace(), LogisticRegression()), input="signal")
    predictions = raytl.evaluate([spoiled(EPOCHS[0]), *EPOCHS[1:]], methods=[method], **QUICK).predictions()
    assert predictions["flagged"].tolist()[-4::2] == [True, True]
    assert np.isfinite(predictions["p_a"]).all()
