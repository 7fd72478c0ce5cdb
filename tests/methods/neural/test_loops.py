"""The training loops against literal ones, and FLADA's batch against one source at a time."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import log_softmax

from benchmarks import neural as plain
from raytl.common.state import from_tree, to_tree
from raytl.common.windows import Windows
from raytl.methods.contract.multisource import Part
from raytl.methods.contract.sources import Target
from raytl.methods.neural import flada, jda, wganda
from raytl.methods.neural.flada import pairs
from raytl.methods.neural.kit import supervised
from raytl.methods.neural.kit.loop import Loop
from raytl.methods.neural.kit.perceptron import Layers, Shape
from raytl.methods.neural.kit.sampling import stream
from raytl.methods.neural.kit.supervised import Supervised
from raytl.storage.records import decode, encode
from tests.methods.neural.helpers import brief, small_study

STUDY = small_study()
X, Y = STUDY.X[:60], STUDY.y[:60]  # classes of 24, 24 and 12 windows
SOURCE = Windows.of({"features": X}, Y)
TARGET = Target(STUDY.X_cal, STUDY.y_cal, STUDY.X_test)
START = Shape((16, 12), (6,)).untrained(X, 3, 0)


def assert_same_training(start, ours, peer):
    assert plain.discrepancy(start, ours, peer, STUDY.X_test) < 2e-3


def test_supervised_training_matches_a_literal_loop():
    ours = supervised.train(START, X, Y, Supervised(15, len(Y), 1e-2, 0.1, 0), "cpu")
    encoder, head = plain.to_module(START.encoder), plain.to_module(START.head)
    optimiser = torch.optim.Adam([*encoder.parameters(), *head.parameters()], 1e-2, weight_decay=0.1)
    loss = torch.nn.CrossEntropyLoss(torch.tensor([1.0, 1.0, 2.0]))
    for _ in range(15):
        plain.descend(optimiser, loss(head(encoder(torch.tensor(START.scaled(X)))), torch.tensor(Y)))
    peer = replace(START, encoder=plain.to_layers(encoder), head=plain.to_layers(head))
    assert_same_training(START, ours.classifier, peer)


@pytest.mark.parametrize("losses", ["jda", "dann", "mmd", "ada"])
def test_jda_matches_a_literal_loop(losses):
    settings = jda.Settings(losses, steps=20, batch_size=32, learning_rate=1e-2)
    ours = jda.train(START, X, Y, STUDY.X_test, settings, "cpu")
    assert_same_training(START, ours.classifier, plain.plain_jda(START, X, Y, STUDY.X_test, settings))


def test_wganda_matches_a_literal_loop():
    settings = wganda.Settings(n_critic=3, steps=6, generator=(16,), critic=(12, 10), batch_size=16)
    settings = replace(settings, learning_rate=1e-3, critic_learning_rate=1e-2)
    start = settings.shape(X.shape[1]).untrained(X, 3, 0)
    ours = wganda.train(start, X, STUDY.X_test, settings, "cpu").classifier
    assert_same_training(start, ours, plain.plain_wganda(start, X, STUDY.X_test, settings))
    np.testing.assert_array_equal(ours.embed_source(X), start.embed_source(X))


@pytest.mark.parametrize(("groups", "agitation"), [(6, 0.0), (4, 0.3)])
def test_flada_matches_a_literal_loop(groups, agitation):
    settings = flada.Settings(groups=groups, agitation=agitation, discriminator_epochs=3, epochs=3)
    settings = replace(settings, learning_rate=3e-3)
    (ours,), _ = flada.train([START], [SOURCE], TARGET, settings, "cpu")
    assert_same_training(START, ours, plain.plain_flada(START, SOURCE, TARGET, settings))


def test_flada_losses_are_equations_3_to_5():
    """At a rate of zero nothing moves, so the first step's losses follow from the starting weights."""
    settings = flada.Settings(discriminator_epochs=0, epochs=1, learning_rate=0.0)
    _, curves = flada.train([START], [SOURCE], TARGET, settings, "cpu")
    drawn = pairs(TARGET.y, Y, 6, 6, 5, stream(0, "pairs"))[0]
    codes, labels = START.embed_target(np.vstack([TARGET.X, X])), np.r_[TARGET.y, Y]
    judge = Layers.untrained([24, 32, 6], stream(0, "adversary"))

    def surprise(group, passes_for):
        members = drawn[5 * (group - 1) : 5 * group]
        return -np.mean([log_softmax(judge(np.r_[codes[a], codes[b]]))[passes_for - 1] for a, b in members])

    def error(rows):
        return -np.mean([log_softmax(START.head(codes[row]))[labels[row]] for row in rows])

    expected = {
        "discriminator": np.mean([surprise(group, group) for group in range(1, 7)]),
        "confusion": surprise(1, 3) + surprise(5, 3) + surprise(2, 4) + surprise(6, 4),
        "classification": error(drawn[drawn >= len(TARGET.y)]) + error(drawn[drawn < len(TARGET.y)]),
    }
    assert {name: curve[0] for name, curve in curves.items()} == pytest.approx(expected, rel=1e-5)


def test_batched_flada_matches_one_source_at_a_time():
    keep = (STUDY.domains != 2) | (STUDY.y != 1)  # one source is shorter, and lacks a class
    model = brief("flada", epochs=5).fit(STUDY.X[keep], STUDY.y[keep], STUDY.domains[keep])
    together = [pair.predictor for pair in model._pairs(TARGET, [2, 0, 1], Part(), {}).values()]
    for i, batched in zip([2, 0, 1], together, strict=True):
        alone = model.adapt_pair(model.sources_[i], model.models_[i], TARGET)
        assert_same_training(model.models_[i], batched, alone)


def test_the_benchmark_tells_a_different_network_apart():
    ours, other = (
        jda.train(START, X, Y, STUDY.X_test, jda.Settings(losses, steps=50), "cpu").classifier
        for losses in ("jda", "dann")
    )
    agree = plain._agreement([START], X)
    assert agree([ours], [ours])
    assert not agree([ours], [other])


@pytest.mark.parametrize(("patience", "expected"), [(3, 250), (0, 1000)])
def test_training_stops_when_the_watched_loss_levels_off(patience, expected):
    loop = Loop(1000, patience, watched=["watched"])
    for step in loop:
        loop.record({"watched": torch.tensor(max(50.0 - step, 0)), "other": torch.tensor(-1.0 * step)})
    assert loop.steps == expected
    assert len(loop.curves()["other"]) == 200


@pytest.mark.parametrize(("patience", "expected"), [(2, 350), (0, 400)])
def test_wganda_stops_once_the_critics_distance_has_peaked_and_levelled_off(patience, expected, monkeypatch):
    distances, terms = iter(np.repeat([0.0, 1, 3, 2, 1, 1, 2, 0], 50)), wganda.critic_terms

    def scripted(*arguments):
        distance, penalty = terms(*arguments)
        return 0 * distance + next(distances), penalty

    monkeypatch.setattr(wganda, "critic_terms", scripted)
    method = brief("wganda", n_critic=1, batch_size=4, critic=[4], generator=[], steps=400, patience=patience)
    assert STUDY.personal(method).details_["settings"]["stopped_at"] == expected


def test_a_wganda_snapshot_is_the_classifier_that_so_many_steps_give():
    personal = STUDY.personal(brief("wganda", steps=5, snapshots=2))
    snapshots = decode(encode(to_tree(personal)))["details"]["snapshots"]
    assert list(snapshots) == ["0", "3", "5"]
    for steps, snapshot in from_tree(snapshots).items():
        shorter = STUDY.personal(brief("wganda", steps=int(steps)))
        assert "snapshots" not in shorter.details_
        np.testing.assert_array_equal(snapshot.proba(STUDY.X_test), shorter.predict_proba(STUDY.X_test))


def test_fladas_discriminator_can_have_its_own_rate_and_its_own_pairs():
    def curves(**own):
        settings = flada.Settings(discriminator_epochs=1, epochs=1, learning_rate=0.0, **own)
        return flada.train([START], [SOURCE], TARGET, settings, "cpu")[1]

    still, quick, wide = (
        curves(),
        curves(discriminator_learning_rate=0.01),
        curves(discriminator_batch_size=60),
    )
    assert not np.allclose(quick["discriminator"], still["discriminator"])
    np.testing.assert_array_equal(quick["classification"], still["classification"])

    # 30 calibration windows: an epoch is three batches of 10 pairs per group, or six of 5.
    assert (len(wide["discriminator warm-up"]), len(wide["discriminator"])) == (3, 6)
    codes = START.embed_target(np.vstack([TARGET.X, X]))[
        pairs(TARGET.y, Y, 6, 9, 10, stream(0, "judged pairs"))
    ]
    scores = Layers.untrained([24, 32, 6], stream(0, "adversary"))(codes.reshape(9, 60, 24))
    expected = -log_softmax(scores, axis=2)[:, np.arange(60), np.arange(60) // 10].mean(axis=1)
    np.testing.assert_allclose(
        np.r_[wide["discriminator warm-up"], wide["discriminator"]], expected, rtol=1e-5
    )
