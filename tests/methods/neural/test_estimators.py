"""What every neural estimator promises, whatever its loss."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

from raytl.common.state import from_tree, to_tree
from raytl.errors import InputError, TrainingError
from raytl.methods.neural.kit import supervised
from raytl.methods.registry import make_method
from tests.methods.neural.helpers import BRIEF, brief, small_study

each_method = pytest.mark.parametrize("name", BRIEF)


@each_method
def test_the_seed_alone_decides_the_result(name):
    study, state = small_study(), torch.get_rng_state()
    fitted = study.fit(brief(name))
    first, again = (study.adapt(fitted).predict_proba(study.X_test) for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert torch.equal(state, torch.get_rng_state())
    study.domains = study.domains + 10
    np.testing.assert_array_equal(first, study.proba(brief(name)))
    assert not np.allclose(first, study.proba(brief(name, random_state=1)))


@each_method
def test_training_works_where_the_caller_has_switched_gradients_off(name):
    study = small_study()
    with torch.inference_mode():
        inside = study.proba(brief(name))
    np.testing.assert_array_equal(inside, study.proba(brief(name)))


@each_method
def test_a_personal_model_survives_storage_and_describes_its_training(name):
    study = small_study()
    personal = study.personal(brief(name))
    restored = from_tree(to_tree(personal))
    np.testing.assert_array_equal(restored.predict_proba(study.X_test), personal.predict_proba(study.X_test))
    assert (
        restored.predictor.embed_source(study.X).shape[1] == restored.predictor.embed_target(study.X).shape[1]
    )
    curves, settings = personal.details_["curves"], personal.details_["settings"]
    assert curves
    assert all(curve.ndim == 1 and 0 < len(curve) <= 200 for curve in curves.values())
    assert all(isinstance(value, int | float | str | None) for value in settings.values())
    assert settings["stopped_at"] > 0


@pytest.mark.parametrize(
    ("name", "params", "declared"),
    [
        ("flada", {}, (True, False, True)),
        ("wganda", {}, (False, True, True)),
        ("wganda", {"steps": 0}, (False, False, False)),
        *[(name, {}, (False, True, True)) for name in ("jda", "dann", "mmd", "ada")],
        ("source-only", {}, (False, False, False)),
        ("target-only", {}, (True, False, False)),
        ("fine-tune", {}, (True, False, False)),
    ],
)
def test_a_method_needs_only_what_it_declares(name, params, declared):
    study = small_study()
    fitted = study.fit(brief(name, **params))
    assert (fitted.uses_labels, fitted.uses_unlabelled, fitted.needs_source_windows) == declared
    expected = study.adapt(fitted).predict_proba(study.X_test)
    labels, unlabelled, windows = declared
    if not windows:
        fitted.sources_ = replace(fitted.sources_, members=())
    calibration = (study.X_cal, study.y_cal) if labels else (None, None)
    personal = fitted.adapt(*calibration, study.X_test if unlabelled else None)
    np.testing.assert_array_equal(personal.predict_proba(study.X_test), expected)


@each_method
def test_offsets_units_and_constant_features_change_nothing(name):
    plain, moved = small_study(), small_study()
    for part in ("X", "X_cal", "X_test"):
        getattr(plain, part)[:, 0] = 0
        setattr(moved, part, getattr(plain, part) * 64 + 4096)
    np.testing.assert_allclose(moved.proba(brief(name)), plain.proba(brief(name)), atol=5e-3)


@each_method
def test_sources_may_lack_classes_and_calibration_may_be_one_window_per_class(name):
    study = small_study()
    keep = study.y < study.domains  # one class, two classes, three classes
    study.X, study.y, study.domains = study.X[keep], study.y[keep], study.domains[keep]
    study.X_cal, study.y_cal, study.X_test = study.X_cal[::10], study.y_cal[::10], study.X_test[:1]
    proba = study.proba(brief(name))
    assert proba.shape == (1, 3)
    assert proba.sum() == pytest.approx(1)


@each_method
def test_a_loss_that_turns_non_finite_is_reported(name):
    with pytest.raises(TrainingError, match=r"NaN or infinite.*Lower learning_rate"):
        small_study().personal(brief(name, learning_rate=1e30))


@pytest.mark.parametrize(
    ("name", "params", "shared"),
    [
        ("flada", {"alpha": 0.1, "groups": 4, "epochs": 1, "n_sources": 1}, True),
        ("flada", {"learning_rate": 0.01}, False),
        ("flada", {"encoder": [8]}, False),
        ("wganda", {"lam": 1, "steps": 0, "n_critic": 2, "learning_rate": 0.01}, True),
        ("wganda", {"random_state": 1}, False),
        ("fine-tune", {"steps": 1, "learning_rate": 0.01}, True),
        ("fine-tune", {"pretrain_steps": 3}, False),
    ],
)
def test_source_networks_are_shared_exactly_where_their_parameters_are(name, params, shared, monkeypatch):
    sources, calls, train = small_study().fit(brief(name)).sources_, [], supervised.train
    monkeypatch.setattr(supervised, "train", lambda *args: calls.append(args) or train(*args))
    brief(name, **params).fit_sources(sources)
    assert (not calls) == shared


@pytest.mark.parametrize(
    ("name", "preset", "expected"),
    [
        ("flada", "seed", {"encoder": "256-128-64", "alpha": 0.7, "learning_rate": 1e-4, "epochs": 2}),
        ("flada", "deap", {"encoder": "128-64", "alpha": 0.3, "learning_rate": 1e-3, "epochs": 2}),
        ("jda", "seed", {"shallow": "128", "deep": "", "weight_decay": 1e-3, "steps": 10}),
        ("jda", "deap", {"shallow": "64-64", "deep": "16", "batch_size": 96, "steps": 10}),
        ("wganda", "deap", {"critic": "256-256-256", "n_critic": 20, "batch_size": 256, "steps": 3}),
    ],
)
def test_arguments_override_a_preset(name, preset, expected):
    settings = small_study().personal(brief(name, preset=preset)).details_["settings"]
    assert {key: settings[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("fusion", "weights"), [("equal", [1, 1, 1]), ("geometric", [4, 2, 1]), ("arithmetic", [3, 2, 1])]
)
def test_flada_averages_probabilities_by_rank(fusion, weights):
    study = small_study()
    fused = study.personal(brief("flada", fusion=fusion, n_sources=5)).predictor
    expected = np.average([member.proba(study.X_test) for member in fused.members], 0, weights)
    np.testing.assert_allclose(fused.proba(study.X_test), expected)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [("flada", "groups", 5), ("flada", "encoder", []), ("jda", "batch_size", 1), ("wganda", "preset", "x")],
)
def test_a_bad_parameter_is_named(name, key, value):
    with pytest.raises(InputError, match=key):
        make_method(name, {key: value})


WITHOUT_TORCH = """
import sys
import numpy as np
from raytl.errors import InputError
from raytl.methods import FLADA, JDA, WGANDA, FineTune
from raytl.methods.neural.kit.perceptron import Shape

X = np.eye(4, dtype=np.float32)
assert Shape((3,), ()).untrained(X, 2, 0).proba(X).shape == (4, 2)
assert "torch" not in sys.modules
sys.modules["torch"] = None
for method in (FLADA, JDA, WGANDA, FineTune):
    try:
        method().fit(X, [0, 1, 0, 1], [0, 0, 1, 1]).adapt(X, [0, 1, 0, 1])
    except InputError as error:
        print(error)
"""


def test_only_training_needs_torch():
    done = subprocess.run([sys.executable, "-c", WITHOUT_TORCH], capture_output=True, text=True, check=False)
    assert done.stdout.count("pip install '.[neural]'") == 4, done.stderr
