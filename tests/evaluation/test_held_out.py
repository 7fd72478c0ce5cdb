"""`--unseen` and `within-subject`, where a target's trials take turns to be tested."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import raytl
from raytl.errors import InputError
from raytl.evaluation.held_out import parts_of
from tests import probes
from tests.stores import simulate_subjects, write_store

OPTIONS = {"workers": 0}


def people(n_trials=12, own_clips=False, **options):
    """Features that tell the clip and nothing else. Each person sees the clips in an order of their own."""
    rng, subjects = (
        np.random.default_rng(0),
        simulate_subjects(labels=("a", "b"), n_trials=n_trials, n_windows=6, **options),
    )
    patterns = 3 * rng.normal(size=(n_trials, 20))
    for person in subjects:
        clips = rng.permutation(n_trials // 2).repeat(2) * 2 + np.arange(n_trials) % 2
        patterns = 3 * rng.normal(size=patterns.shape) if own_clips else patterns
        X = (patterns[clips].repeat(6, axis=0) + 0.1 * rng.normal(size=person.X.shape)).astype("f4")
        trials = [
            replace(t, metadata={"Clip": f"c{clip}"}) for t, clip in zip(person.trials, clips, strict=True)
        ]
        yield replace(person, arrays={"features": X}, trials=trials)


def store_of(path, subjects):
    return write_store(path / "store", list(subjects)).files.location.url


def test_features_that_tell_only_the_clip_score_at_chance_on_unseen_clips(tmp_path):
    store = store_of(tmp_path, people(200, n_subjects=3))
    seen, unseen = (
        raytl.evaluate(store, methods=[probes.DeclaresNothing()], **more, **OPTIONS)
        for more in ({}, {"unseen": "clip"})
    )
    assert seen.summary["balanced_accuracy"].item() == 1
    assert unseen.summary["balanced_accuracy"].item() == pytest.approx(0.5, abs=0.1)
    assert unseen.predictions()["window"].tolist() == [*range(1200)] * 3
    topics = [
        [note.partition(":")[0] for note in result.caveats if "clips:" in note] for result in (seen, unseen)
    ]
    assert topics == [["seen clips"], ["unseen clips"]]
    assert "The values of clip are tested" in Path(unseen.report()).read_text()


@pytest.mark.parametrize("design", [{"unseen": "clip"}, {"protocol": "within-subject"}], ids=str)
def test_nothing_learns_from_a_trial_under_test_and_each_is_tested_once(tmp_path, design):
    store, methods = store_of(tmp_path, people()), {"mine": probes.Nearest(), "auto": "auto", "stm": "ms-stm"}
    probes.SEEN.clear()
    result = raytl.evaluate(
        store, methods=methods, targets=1, calibration=4, importance=True, **design, **OPTIONS
    )
    assert (len(probes.SEEN) // 2, result.scores["n_test"].tolist(), len(result.failures)) == (5, [72] * 3, 0)
    for given in probes.SEEN:
        learned = np.concatenate([given.sources.X, given.X_cal])
        assert np.linalg.norm(learned[:, None] - given.unlabelled, axis=2).min() > 5
        assert (len(given.X_cal), set(given.sources.domains)) == (
            8,
            {"2", "3", "4"} if "unseen" in design else {"1"},
        )
    rows = result.predictions().query("method == 'mine'")
    assert rows["trial"].nunique() == 12
    assert result.scores["accuracy"][0] == pytest.approx(np.mean(rows["true"] == rows["predicted"]))


def test_within_a_subject_real_classes_are_found_and_a_trials_identity_is_not(tmp_path):
    options = {"methods": "pooled", "protocol": "within-subject", **OPTIONS}
    real = raytl.evaluate(store_of(tmp_path / "real", simulate_subjects(n_trials=12, shift=5.0)), **options)
    noise = raytl.evaluate(store_of(tmp_path / "noise", people(60, own_clips=True)), **options)
    assert real.summary["balanced_accuracy"].item() > 0.6
    assert noise.summary["balanced_accuracy"].item() == pytest.approx(0.5, abs=0.08)


def test_every_part_has_every_class_and_keeps_neighbours_together():
    assert parts_of(dict(enumerate("aaaabbbbbb"))) == [{0, 4, 5}, {1, 6}, {2, 7, 8}, {3, 9}]


@pytest.mark.parametrize(
    ("subjects", "options", "message"),
    [
        (people, {"unseen": "clips"}, "Did you mean 'Clip'"),
        (simulate_subjects, {"unseen": "clip"}, "this store has none"),
        (lambda: people(2), {"unseen": "clip"}, "none is left to learn from"),
        (lambda: people(2), {"protocol": "within-subject"}, "no trial of class a, b left"),
        (people, {"protocol": "within-subject", "nested": 2}, "no other people to search on"),
    ],
)
def test_what_cannot_be_held_out_is_refused(tmp_path, subjects, options, message):
    with pytest.raises(InputError, match=message):
        raytl.evaluate(store_of(tmp_path, subjects()), methods="ms-stm", calibration=2, **options, **OPTIONS)
