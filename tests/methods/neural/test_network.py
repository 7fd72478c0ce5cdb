"""A network of any architecture gets seeds, caching, curves, saving and the commands from its base class."""

import pickle
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

from raytl.common.state import to_tree
from raytl.errors import InputError, TrainingError
from raytl.methods.contract.params import Count
from raytl.methods.contract.preprocessing import scaling
from raytl.methods.neural.kit.losses import mmd
from raytl.methods.neural.kit.network import NetworkMethod
from raytl.methods.registry import METHODS, restore
from raytl.models import load_model
from raytl.simulate import simulate_recordings
from raytl.storage.records import decode, encode
from tests.commands import raytl, read_csv
from tests.methods.neural.helpers import Study, small_study
from tests.recordings import write_recording
from tests.shared import ROOT


class Recurrent(NetworkMethod, kind="test-lstm"):
    hidden: Count = 8
    steps: Count = 10

    def build(self, n_features, n_classes):
        class Reader(torch.nn.Module):
            def __init__(self, hidden):
                super().__init__()
                self.lstm = torch.nn.LSTM(4, hidden, batch_first=True)
                self.tidy = torch.nn.Sequential(torch.nn.BatchNorm1d(hidden), torch.nn.Dropout(0.2))
                self.head = torch.nn.Linear(hidden, n_classes)

            def embed(self, X):
                return self.lstm(X.view(len(X), -1, 4))[0].mean(1)

            def forward(self, X):
                return self.head(self.tidy(self.embed(X)))

        return Reader(self.hidden)


class Aligned(Recurrent, kind="test-aligned"):
    needs_labels = needs_unlabelled = True

    def loss(self, module, batch):
        self.last_batch = batch
        gap = mmd(module.embed(batch.X), module.embed(batch.unlabelled))
        own = torch.nn.functional.cross_entropy(module(batch.X_cal), batch.y_cal)
        return super().loss(module, batch) | {"gap": gap, "calibration": own}


each_network = pytest.mark.parametrize("network", [Recurrent, Aligned])


def test_it_learns_what_there_is_to_learn_and_nothing_from_noise():
    def accuracy(separation):
        study = Study(n_subjects=4, n_features=8, n_windows=60, shift=0, separation=separation)
        personal = study.personal(Recurrent(steps=100, learning_rate=0.03))
        return np.mean(personal.predict(study.X_test) == study.y_test)

    assert accuracy(6) > 0.9
    assert accuracy(0) < 0.45


@each_network
def test_the_seed_alone_decides_weights_and_dropout(network):
    study = small_study()
    first = study.proba(network())
    state = torch.manual_seed(7).get_state()
    np.testing.assert_array_equal(first, study.proba(network()))
    assert torch.equal(state, torch.get_rng_state())
    assert not np.allclose(first, study.proba(network(random_state=1)))


@each_network
def test_it_survives_storage_and_labels_each_window_by_itself(network):
    study = small_study()
    personal = study.personal(network(hidden=5))
    expected = personal.predict_proba(study.X_test)
    for copy in (restore(decode(encode(to_tree(personal)))), pickle.loads(pickle.dumps(personal))):
        np.testing.assert_array_equal(copy.predict_proba(study.X_test), expected)
        np.testing.assert_allclose(copy.predict_proba(study.X_test[3:4]), expected[3:4], atol=1e-6)
        assert copy.predictor.embed_source(study.X).shape == (len(study.X), 5)


def test_a_batch_holds_the_declared_windows_with_their_labels_and_each_term_has_a_curve():
    study, method = small_study(), Aligned(batch_size=16)
    curves = study.personal(method).details_["curves"]
    assert {name: len(curve) for name, curve in curves.items()} == dict.fromkeys(
        ["classification", "gap", "calibration"], 10
    )
    batch, (shift, scale) = method.last_batch, scaling(study.X)

    def found(drawn, among):
        return [np.flatnonzero(((among - shift) / scale == row).all(axis=1)).item() for row in drawn.numpy()]

    assert batch.y.tolist() == study.y[found(batch.X, study.X)].tolist()
    assert batch.domains.tolist() == (study.domains[found(batch.X, study.X)] - 1).tolist()
    assert batch.y_cal.tolist() == study.y_cal[found(batch.X_cal, study.X_cal)].tolist()
    assert (len(found(batch.unlabelled, study.X_test)), batch.progress) == (16, 0.9)


def test_a_network_that_needs_no_target_is_trained_once():
    first = small_study().fit(Recurrent())
    assert Recurrent(device="cpu").fit_sources(first.sources_).network_ is first.network_
    assert Recurrent(hidden=3).fit_sources(first.sources_).network_ is not first.network_


def test_mistakes_are_named():
    class Wide(Recurrent, kind="test-wide"):
        def build(self, n_features, n_classes):
            return torch.nn.Linear(n_features, 7)

    study = small_study()
    with pytest.raises(InputError, match=r"Wide must give one score per window and class, \(64, 3\)"):
        study.fit(Wide())
    with pytest.raises(InputError, match="hidden should be greater than or equal to 1"):
        study.fit(Recurrent(hidden=0))
    with pytest.raises(TrainingError, match="Lower learning_rate"):
        study.fit(Recurrent(learning_rate=1e30))
    with pytest.raises(InputError, match="'test-lstm' is Recurrent's"):
        type("Twin", (Recurrent,), {}, kind="test-lstm")
    with pytest.raises(InputError, match="a network 'newer' that this raytl lacks"):
        replace(study.fit(Recurrent()).network_, kind="newer")


def test_one_registry_line_gives_it_every_command(tmp_path, monkeypatch):
    here = "tests.methods.neural.test_network"  # a registered method's file is found from the checkout's root
    monkeypatch.setitem(sys.modules, here, sys.modules[__name__])
    monkeypatch.setattr(Recurrent, "__module__", here)
    monkeypatch.setitem(METHODS, "lstm", (f"{here}:Recurrent", {}))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw").mkdir()
    for subject, trial, label, signal in simulate_recordings(2, 4, 2, 2, seconds=8):
        write_recording(last := tmp_path / "raw" / f"{subject}-{label}-{trial}.csv", signal)
    pattern, method = "{subject}-{label}-{trial}.csv", ["--method", "lstm", "--set", "lstm.hidden=3"]
    raytl("extract", "raw", "--out", "store", "--pattern", pattern)
    raytl("evaluate", "store", "--out", "run", *method, "--no-report")
    assert [row["method"] for row in read_csv(tmp_path / "run" / "scores.csv")] == ["lstm"] * 2
    raytl("train", "store", "--out", "model", *method)
    monkeypatch.setattr(Recurrent, "train", None)  # from here on, the weights have to come from the files
    personal = load_model("model").calibrate("raw", pattern=pattern, subjects=[str(subject)])
    personal.save("personal")
    opened = load_model("personal")
    assert opened.details["settings"]["hidden"] == 3
    np.testing.assert_array_equal(opened.predict(last).proba, personal.predict(last).proba)


def test_the_network_of_the_contributors_guide_works_as_printed():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)
    exec(code, names := {})
    study = Study(n_subjects=4, n_features=8, shift=0, separation=6)
    personal = restore(to_tree(study.personal(names["Aligned"](width=16, steps=60, learning_rate=0.03))))
    assert set(personal.details_["curves"]) == {"classification", "mmd"}
    assert np.mean(personal.predict(study.X_test) == study.y_test) > 0.9
