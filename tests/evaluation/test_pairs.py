"""One fold on several workers. Pickles stand in for Ray, which tests/engine/test_joined.py uses."""

import pickle

import numpy as np
import pytest

from raytl.engine.core import Engine
from raytl.engine.options import EngineOptions
from raytl.errors import TrainingError
from raytl.evaluation.pairs import PartDone
from raytl.evaluation.settings import Evaluation, MethodSpec
from raytl.methods import Ensemble
from raytl.methods.contract.multisource import Pair
from raytl.methods.ms_stm import estimator, selection
from raytl.methods.neural import flada
from raytl.workflows.evaluate import evaluate
from tests.evaluation.test_leakage import with_other_test_trials
from tests.methods.people import study
from tests.stores import simulate_subjects, with_covariances, write_store

FLADA = {"source_epochs": 2, "discriminator_epochs": 5, "epochs": 10}
SUBJECTS = with_covariances(simulate_subjects(n_subjects=6))


class Workers(Engine):
    """Runs the jobs of `n` workers here, the last one first, with nothing shared but the disk."""

    def __init__(self, n):
        super().__init__(EngineOptions(workers=0))
        self.n, self.pieces = n, []

    def n_workers(self, gpus=0.0):
        return self.n

    def on_actors(self, title, job, context, items, *more, **options):
        def remote(context, item):
            value = job(*pickle.loads(pickle.dumps((context, item))))
            self.pieces += [value] * isinstance(value, PartDone)
            return pickle.loads(pickle.dumps(value))

        return super().on_actors(title, remote, context, items[::-1], *more, **options)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return write_store(tmp_path_factory.mktemp("store"), SUBJECTS)


def run_on(n, store, out, name, params=None, targets=("1",)):
    methods = {name: MethodSpec(name=name, params=params or {})}
    with Workers(n) as engine:
        run = evaluate(engine, store, out, Evaluation(methods=methods, calibration=8, targets=targets))
    return run, engine.pieces


@pytest.mark.parametrize(
    ("name", "params", "n_steps"),
    [
        ("ms-stm", {}, 1),
        ("ms-stm", {"beta": 0.1, "gamma": 0, "retrain": True}, 1),
        ("ms-stm", {"search": "leave-one-out"}, 0),
        ("ms-stm-semi", {"standardize": "subject"}, 2),
        ("ms-stm-semi", {"features": "tangent", "n_rounds": 2}, 2),
        ("ms-stm-semi", {"unified": True}, 0),
        ("flada", FLADA, 1),
        ("flada", FLADA | {"encoder": (24, 8), "discriminator_batch_size": 12}, 1),
        ("flada", FLADA | {"encoder": (13, 7)}, 0),
        ("ensemble", {}, 0),
        *[("ensemble", {"base": base}, 1) for base in ("tca", "kpca", "tsvm", "tpt")],
        ("pooled", {}, 0),
    ],
    ids=str,
)
def test_any_number_of_workers_predicts_alike_and_caches_the_same(store, tmp_path, name, params, n_steps):
    found = []
    for n, n_parts in [(1, 0), (2, 2), (9, 5)]:
        run, pieces = run_on(n, store, tmp_path / str(n), name, params)
        assert len(pieces) == n_steps * n_parts
        assert sum(len(piece.values) for piece in pieces) == 5 * n_steps * (n > 1)
        assert run.rows[0]["seconds"] > sum(piece.seconds for piece in pieces)
        record = run.fold(run.rows[0])
        cache = {file.name: file.read_bytes() for file in (tmp_path / str(n)).glob("cache/*.zip")}
        found.append((record["proba"], record["details"].pop("curves", {}), record["details"], cache))
    for proba, curves, details, cache in found[1:]:
        np.testing.assert_array_equal(proba, found[0][0])
        np.testing.assert_equal(details, found[0][2])
        assert cache == found[0][3] != {}
        for loss, curve in found[0][1].items():
            np.testing.assert_allclose(curves[loss], curve, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "params", "module", "function", "expected"),
    [
        ("ms-stm", {}, selection, "_surface", 5),
        ("ms-stm-semi", {}, estimator, "self_train", 5),
        ("flada", FLADA, flada, "train", 2),
    ],
)
def test_shared_work_is_done_once(store, tmp_path, monkeypatch, name, params, module, function, expected):
    calls, real = [], getattr(module, function)
    monkeypatch.setattr(module, function, lambda *arguments: calls.append(1) or real(*arguments))
    run_on(2, store, tmp_path, name, params)
    assert len(calls) == expected


def test_folds_are_shared_only_where_each_gets_two_workers(store, tmp_path):
    runs = [run_on(n, store, tmp_path / str(n), "ms-stm", targets=("1", "2")) for n in (3, 4)]
    assert [len(pieces) for _, pieces in runs] == [0, 4]
    np.testing.assert_equal(*([run.fold(row)["details"] for row in run.rows] for run, _ in runs))


def test_a_piece_knows_nothing_of_the_test_labels(store, tmp_path):
    recut = write_store(tmp_path / "store", [with_other_test_trials(SUBJECTS[0]), *SUBJECTS[1:]])
    one, other = (
        [pickle.dumps(piece.values) for piece in run_on(2, each, tmp_path / str(i), "ms-stm-semi")[1]]
        for i, each in enumerate([store, recut])
    )
    assert len(one) == 4
    assert one == other


def test_a_pair_that_fails_is_reported_as_its_folds_failure(store, tmp_path, monkeypatch):
    def fail(*_):
        raise TrainingError("This pair broke.")

    monkeypatch.setattr(estimator, "self_train", fail)
    run, _ = run_on(2, store, tmp_path, "ms-stm-semi")
    assert [(row["target"], row["error"]) for row in run.failures] == [("1", "This pair broke.")]


def test_pairs_of_other_sources_are_not_used():
    people = study()
    model = Ensemble(n_sources=2).fit(people.X, people.y, people.domains)
    expected = model.adapt(people.X_cal, people.y_cal)
    names = [source.name for source in model.sources_]
    chosen = [names.index(name) for name in expected.details_["chosen_sources"]]
    other = Pair(model.models_[min({0, 1, 2} - {*chosen})], {})
    for order, same in [(chosen, False), (chosen[::-1], True)]:
        model.mapped = {"pairs": dict.fromkeys(order, other)}
        found = model.adapt(people.X_cal, people.y_cal).predict_proba(people.X_test)
        assert np.array_equal(found, expected.predict_proba(people.X_test)) == same
