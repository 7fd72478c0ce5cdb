"""WGANDA's adversarial stage. Equation numbers are those of Luo et al. (2018)."""

from dataclasses import replace

import numpy as np
import torch

from raytl.methods.neural.base import Trained
from raytl.methods.neural.predictors import Classifier, Layers
from raytl.methods.neural.sampling import stream
from raytl.methods.neural.training import devices
from raytl.methods.neural.training.losses import critic_gradient, mean_squared_distance, mmd
from raytl.methods.neural.training.network import Network, RMSProp
from raytl.methods.neural.training.progress import Progress
from raytl.methods.neural.wganda import Settings

MAPPED_AT_ONCE = 1024


@torch.inference_mode()
def train(
    start: Classifier, X: np.ndarray, unlabelled: np.ndarray, settings: Settings, device_name: str
) -> Trained:
    """Train a copy of the source generator for the target, against a critic."""
    device, seed, size = devices.choose(device_name), settings.random_state, settings.batch_size
    generator = Network(start.encoder, device)
    critic = Network(Layers.untrained([X.shape[1], *settings.critic, 1], stream(seed, "adversary")), device)
    generator_optimiser = RMSProp([generator], settings.learning_rate)
    critic_optimiser = RMSProp([critic], settings.critic_learning_rate)

    def mapped(windows: torch.Tensor) -> torch.Tensor:
        return torch.cat([generator.forward(part)[-1] for part in windows.split(MAPPED_AT_ONCE)])

    sources = mapped(devices.send(start.scaled(X), device))  # the source generator is frozen
    target = devices.send(start.scaled(unlabelled), device)
    spread = mean_squared_distance(sources)
    signs = devices.send(np.repeat([1 / size, -1 / size], size), device)
    rng, progress = stream(seed, "rows"), Progress(["critic distance", "gradient penalty", "mmd"])

    for _ in range(settings.steps):
        source_rows, target_rows, mixes = draw(len(X), len(unlabelled), settings, rng)
        # The target generator stands still while the critic trains, so map each window once.
        needed, places = np.unique(target_rows[:-1].ravel(), return_inverse=True)
        fakes = mapped(target.index_select(0, devices.send(needed, device)))
        per_step = (devices.send(part, device) for part in (source_rows, places.reshape(-1, size), mixes))
        for real_rows, fake_rows, mix in zip(*per_step, strict=True):  # equation 10
            real, fake = sources.index_select(0, real_rows), fakes.index_select(0, fake_rows)
            distance, penalty = critic_gradient(critic, real, fake, mix, settings.lam)
            critic_optimiser.step()

        generated = generator.forward(target.index_select(0, devices.send(target_rows[-1], device)))
        judged = critic.forward(generated[-1])
        slope = torch.full_like(judged[-1], -1 / size)  # equation 11
        generator.backward(generated, critic.input_slope(critic.deltas(judged, slope)))
        generator_optimiser.step()
        progress.record(distance, penalty, mmd(torch.cat([real, fake]), signs, spread)[0])

    curves = progress.curves()
    return Trained(
        replace(start, encoder=generator.export(), source_encoder=start.encoder), curves, progress.steps
    )


def draw(
    n_source: int, n_target: int, settings: Settings, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One round's source rows, target rows (the last batch is the generator's) and mixing weights."""
    n_critic, size = settings.n_critic, settings.batch_size
    source_rows = rng.integers(n_source, size=(n_critic, size))
    return source_rows, rng.integers(n_target, size=(n_critic + 1, size)), rng.random((n_critic, size, 1))
