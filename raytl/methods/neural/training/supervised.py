"""Training on labelled windows alone: every method's pretraining, and the unadapted ablations."""

from dataclasses import replace

import numpy as np
import torch

from raytl.methods.neural.base import Supervised, Trained
from raytl.methods.neural.predictors import Classifier
from raytl.methods.neural.sampling import balanced_goals, batches, stream
from raytl.methods.neural.training import devices
from raytl.methods.neural.training.losses import cross_entropy
from raytl.methods.neural.training.network import Adam, Network
from raytl.methods.neural.training.progress import Progress


@torch.inference_mode()
def train(start: Classifier, X: np.ndarray, y: np.ndarray, plan: Supervised, device_name: str) -> Trained:
    """Minimise the cross-entropy, in which every class counts equally."""
    device = devices.choose(device_name)
    encoder, head = Network(start.encoder, device), Network(start.head, device)
    optimiser = Adam([encoder, head], plan.learning_rate, plan.weight_decay)
    windows = devices.send(start.scaled(X), device)
    goals = devices.send(balanced_goals(y, start.head.n_outputs) / plan.batch_size, device)
    drawn = batches(len(y), plan.steps, plan.batch_size, stream(plan.random_state, "labelled rows"))
    progress = Progress(["classification"], plan.patience, watched=["classification"])

    for rows in devices.send(drawn, device):
        encoded = encoder.forward(windows.index_select(0, rows))
        scored = head.forward(encoded[-1])
        loss, slope = cross_entropy(scored[-1], goals.index_select(0, rows))
        encoder.backward(encoded, head.input_slope(head.backward(scored, slope)))
        optimiser.step()
        if progress.record(loss):
            break

    curves = progress.curves()
    return Trained(replace(start, encoder=encoder.export(), head=head.export()), curves, progress.steps)
