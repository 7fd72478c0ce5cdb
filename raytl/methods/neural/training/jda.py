"""JDA's training loop. Equation numbers are those of Li et al. (2020)."""

from dataclasses import replace
from math import tanh

import numpy as np
import torch

from raytl.methods.neural.base import Trained
from raytl.methods.neural.jda import Settings
from raytl.methods.neural.predictors import Classifier, Layers
from raytl.methods.neural.sampling import balanced_goals, batches, stream
from raytl.methods.neural.training import devices
from raytl.methods.neural.training.losses import association, cross_entropy, mean_squared_distance, mmd
from raytl.methods.neural.training.network import Adam, Network
from raytl.methods.neural.training.progress import Progress

TERMS = {
    "jda": ("classification", "walker", "visit", "domain"),
    "ada": ("classification", "walker", "visit"),
    "dann": ("classification", "domain"),
    "mmd": ("classification", "mmd"),
}


@torch.inference_mode()
def train(
    start: Classifier,
    X: np.ndarray,
    y: np.ndarray,
    unlabelled: np.ndarray,
    settings: Settings,
    device_name: str,
) -> Trained:
    """Train on batches whose first half comes from the sources and whose second from the target."""
    device, seed, terms = devices.choose(device_name), settings.random_state, TERMS[settings.losses]
    half, n_classes = settings.batch_size // 2, start.head.n_outputs
    encoder, head = Network(start.encoder, device), Network(start.head, device)
    judge = Network(Layers.untrained([start.encoder.n_outputs, 2], stream(seed, "adversary")), device)
    optimiser = Adam([encoder, head, judge], settings.learning_rate, settings.weight_decay)

    # The sources keep their class shares, the best guess at the target's: only the cross-entropy is balanced.
    source_rows = batches(len(y), settings.steps, half, stream(seed, "labelled rows"))
    target_rows = batches(len(unlabelled), settings.steps, half, stream(seed, "unlabelled rows"))
    drawn = devices.send(np.hstack([source_rows, len(y) + target_rows]), device)
    labels = devices.send(y[source_rows], device)
    windows = devices.send(start.scaled(np.vstack([X, unlabelled])), device)
    goals = devices.send(np.pad(balanced_goals(y, n_classes) / half, [(0, len(unlabelled)), (0, 0)]), device)
    domain_goals = devices.send(np.repeat(np.eye(2), half, axis=0) / (2 * half), device)
    signs = devices.send(np.repeat([1 / half, -1 / half], half), device)
    # The domain loss is a contest between two networks, and is not meant to fall.
    progress = Progress(terms, settings.patience, watched=[term for term in terms if term != "domain"])

    for step, rows in enumerate(drawn):
        mu = tanh(5 * step / settings.steps)  # DANN's ramp, 2 / (1 + exp(-10 p)) - 1
        encoded = encoder.forward(windows.index_select(0, rows))
        shallow = encoded[-1]
        scored = head.forward(shallow)
        deep = scored[-1]

        loss, deep_slope = cross_entropy(deep, goals.index_select(0, rows))  # equation 2
        losses = [loss]
        if "walker" in terms:  # equation 14
            walker, visit, slope = association(deep[:half], labels[step], deep[half:], settings.lam)
            deep_slope.add_(slope)
            losses += [walker, visit]
        shallow_slope = head.input_slope(head.backward(scored, deep_slope))
        if "domain" in terms:  # equation 5, reversed on its way into the encoder (equation 16)
            judged = judge.forward(shallow)
            loss, slope = cross_entropy(judged[-1], domain_goals)
            shallow_slope.sub_(judge.input_slope(judge.backward(judged, slope)), alpha=mu)
            losses.append(loss)
        if "mmd" in terms:
            loss, slope = mmd(shallow, signs, mean_squared_distance(shallow))
            shallow_slope.add_(slope, alpha=mu)
            losses.append(loss)
        encoder.backward(encoded, shallow_slope)
        optimiser.step()
        if progress.record(*losses):
            break

    curves = progress.curves()
    return Trained(replace(start, encoder=encoder.export(), head=head.export()), curves, progress.steps)
