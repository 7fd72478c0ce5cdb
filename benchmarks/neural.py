"""The neural training loops beside plain PyTorch loops, on synthetic data of SEED's size.

A plain loop has `nn.Sequential` networks, autograd and torch's fused Adam. It starts from the same
weights and sees the same batches as ours, so the two must give the same network; the tests rely on that too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import exp
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from benchmarks.meter import Race
from raytl.common.windows import Windows
from raytl.methods.contract.sources import Target
from raytl.methods.neural import flada as flada_method
from raytl.methods.neural import jda as jda_method
from raytl.methods.neural import wganda as wganda_method
from raytl.methods.neural.flada import PAIR_DOMAINS, disguises, pairs
from raytl.methods.neural.kit.perceptron import Classifier, Layers, Shape
from raytl.methods.neural.kit.sampling import batches, stream
from raytl.simulate import simulate_features

Adam = partial(torch.optim.Adam, fused=True)

N_FEATURES, N_CLASSES, N_WINDOWS, N_CALIBRATION = 310, 3, 3390, 60
# The SEED presets, cut short. FLADA's two stages keep their ratio of 150 to 80.
FLADA = flada_method.Settings(discriminator_epochs=15, epochs=8)
JDA = jda_method.Settings(steps=750, patience=0)
WGANDA = wganda_method.Settings(steps=2)
WGANDA_SOURCE_WINDOWS = 5000  # a sample of the sources, as the run is too short to draw them all


def to_module(layers: Layers) -> nn.Sequential:
    modules: list[nn.Module] = []
    for weight, bias in zip(layers.weights, layers.biases, strict=True):
        linear = nn.Linear(*weight.shape)
        linear.load_state_dict({"weight": torch.tensor(weight.T), "bias": torch.tensor(bias)})
        modules += [linear, nn.ReLU(inplace=True)]
    return nn.Sequential(*(modules if layers.rectified else modules[:-1]))


def to_layers(module: nn.Sequential) -> Layers:
    values = [parameter.detach().numpy().T for parameter in module.parameters()]
    return Layers(values[::2], values[1::2], isinstance(module[-1], nn.ReLU))


def descend(optimiser: torch.optim.Optimizer, loss: Tensor) -> None:
    optimiser.zero_grad()
    loss.backward(inputs=optimiser.param_groups[0]["params"])
    optimiser.step()


def plain_flada(start: Classifier, source: Windows, target: Target, s: flada_method.Settings) -> Classifier:
    """FLADA's second and third stages for one source."""
    size, (warm_up, steps) = s.pairs_per_group, s.pair_steps(len(target.y))
    encoder, head = to_module(start.encoder), to_module(start.head)
    widths = [2 * start.encoder.n_outputs, *s.discriminator, s.groups]
    judge = to_module(Layers.untrained(widths, stream(s.random_state, "adversary")))
    optimiser = Adam([*encoder.parameters(), *head.parameters()], s.learning_rate)
    judge_optimiser = Adam(judge.parameters(), s.learning_rate)
    X = torch.tensor(start.scaled(np.vstack([target.X, source.X])))
    y = torch.tensor(np.r_[target.y, source.y])
    drawn = pairs(target.y, source.y, s.groups, warm_up + steps, size, stream(s.random_state, "pairs"))
    disguised = disguises(s.groups, steps, size, s.agitation, stream(s.random_state, "agitation"))
    group = torch.arange(s.groups).repeat_interleave(size)
    from_target = torch.tensor(PAIR_DOMAINS)[group]
    crossed = from_target.any(1)

    with torch.no_grad():
        frozen = encoder(X)
    for rows in torch.tensor(drawn[:warm_up]):
        descend(judge_optimiser, cross_entropy(judge(frozen[rows].flatten(1)), group))
    for rows, disguise in zip(torch.tensor(drawn[warm_up:]), torch.tensor(disguised), strict=True):
        encoded = encoder(X[rows.flatten()])
        paired = encoded.view(len(rows), -1)
        descend(judge_optimiser, cross_entropy(judge(paired.detach()), group))
        errors = cross_entropy(head(encoded), y[rows.flatten()], reduction="none").view(-1, 2)
        confusion = cross_entropy(judge(paired[crossed]), disguise[crossed], reduction="sum") / size
        descend(optimiser, errors[from_target].mean() + errors[~from_target].mean() + s.alpha * confusion)
    return replace(start, encoder=to_layers(encoder), head=to_layers(head))


class Reverse(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, X: Tensor, mu: float) -> Tensor:
        ctx.mu = mu
        return X.view_as(X)

    @staticmethod
    def backward(ctx: Any, slope: Tensor) -> tuple[Tensor, None]:
        return -ctx.mu * slope, None


def plain_association(A: Tensor, y: Tensor, B: Tensor, lam: float) -> Tensor:
    similarity = A @ B.T
    there, back = similarity.softmax(1), similarity.T.softmax(1)
    same = (y[:, None] == y).float()
    walker = -(same / same.sum(1, keepdim=True) * (there @ back + 1e-8).log()).sum(1).mean()
    return walker - lam * (there.mean(0) + 1e-8).log().mean()


def plain_mmd(Z: Tensor, n: int, spread: Tensor | None = None) -> Tensor:
    norms = Z.square().sum(1)
    distances = norms + norms[:, None] - 2 * Z @ Z.T
    distances = distances / (distances.detach().mean() if spread is None else spread)
    kernel = sum(torch.exp(-distances / width) for width in (0.25, 1, 4))
    return kernel[:n, :n].mean() + kernel[n:, n:].mean() - 2 * kernel[:n, n:].mean()


def plain_jda(
    start: Classifier, X: np.ndarray, y: np.ndarray, unlabelled: np.ndarray, s: jda_method.Settings
) -> Classifier:
    half, encoder, head = s.batch_size // 2, to_module(start.encoder), to_module(start.head)
    judge = to_module(Layers.untrained([start.encoder.n_outputs, 2], stream(s.random_state, "adversary")))
    parameters = [*encoder.parameters(), *head.parameters(), *judge.parameters()]
    optimiser = Adam(parameters, s.learning_rate, weight_decay=s.weight_decay)
    sources, target = torch.from_numpy(start.scaled(X)), torch.from_numpy(start.scaled(unlabelled))
    labels, domain = torch.tensor(y), torch.arange(2).repeat_interleave(half)
    class_weights = len(y) / start.head.n_outputs / labels.bincount()
    source_rows = torch.tensor(batches(len(X), s.steps, half, stream(s.random_state, "labelled rows")))
    target_rows = torch.tensor(batches(len(target), s.steps, half, stream(s.random_state, "unlabelled rows")))

    for step in range(s.steps):
        mu = 2 / (1 + exp(-10 * step / s.steps)) - 1
        shallow = encoder(torch.cat([sources[source_rows[step]], target[target_rows[step]]]))
        (A, B), truth = head(shallow).chunk(2), labels[source_rows[step]]
        loss = cross_entropy(A, truth, class_weights, reduction="sum") / half
        if s.losses in ("jda", "ada"):
            loss = loss + plain_association(A, truth, B, s.lam)
        if s.losses in ("jda", "dann"):
            loss = loss + cross_entropy(judge(Reverse.apply(shallow, mu)), domain)
        if s.losses == "mmd":
            loss = loss + mu * plain_mmd(shallow, half)
        descend(optimiser, loss)
    return replace(start, encoder=to_layers(encoder), head=to_layers(head))


def plain_critic_loss(critic: nn.Module, real: Tensor, fake: Tensor, mix: Tensor, lam: float) -> Tensor:
    mixed = (mix * real + (1 - mix) * fake).requires_grad_()
    (steepest,) = torch.autograd.grad(critic(mixed).sum(), mixed, create_graph=True)
    on_real, on_fake = critic(torch.cat([real, fake])).chunk(2)
    return on_fake.mean() - on_real.mean() + lam * (steepest.norm(dim=1) - 1).square().mean()


def plain_wganda(
    start: Classifier, X: np.ndarray, unlabelled: np.ndarray, s: wganda_method.Settings
) -> Classifier:
    generator = to_module(start.encoder)
    critic = to_module(Layers.untrained([X.shape[1], *s.critic, 1], stream(s.random_state, "adversary")))
    optimiser = Adam(generator.parameters(), s.learning_rate, betas=(0.0, 0.99))
    critic_optimiser = Adam(critic.parameters(), s.critic_learning_rate, betas=(0.0, 0.99))
    target, rng = torch.from_numpy(start.scaled(unlabelled)), stream(s.random_state, "rows")
    with torch.no_grad():
        sources = generator(torch.from_numpy(start.scaled(X)))

    for _ in range(s.steps):
        source_rows, target_rows, mixes = map(torch.tensor, wganda_method.draw(len(X), len(target), s, rng))
        for i in range(s.n_critic):
            with torch.no_grad():
                fake = generator(target[target_rows[i]])
            loss = plain_critic_loss(critic, sources[source_rows[i]], fake, mixes[i].float(), s.lam)
            descend(critic_optimiser, loss)
        descend(optimiser, -critic(generator(target[target_rows[-1]])).mean())
    return replace(start, encoder=to_layers(generator))


def discrepancy(start: Classifier, ours: Classifier, peer: Classifier, X: np.ndarray) -> float:
    """How far apart two trained networks' class scores are, as a share of how far training moved them."""
    before, first, second = (model.head(model.embed_target(X)) for model in (start, ours, peer))
    return float(np.linalg.norm(first - second) / np.linalg.norm(second - before))


def _agreement(starts: Sequence[Classifier], X: np.ndarray) -> Callable[[Any, Any], bool]:
    """Rounding errors grow over a run, as they flip ReLU gates, so the match cannot be exact."""
    return lambda ours, peer: all(
        discrepancy(*trio, X) < 0.1 for trio in zip(starts, ours, peer, strict=True)
    )


def _race(ours: Callable[[], Any], peer: Callable[[], Any], agree: Callable[[Any, Any], bool]) -> Race:
    Adam([torch.zeros(1)])  # the first optimiser imports more of torch, which would count against one side
    return Race(ours, peer, agree)


def _subjects(count: int) -> list[Windows]:
    data = simulate_features(count, N_FEATURES, N_CLASSES, 15, N_WINDOWS // 15, separation=4, shift=0.3)
    return [Windows.of({"features": data.X}, data.y, data.trials)[data.domains == i] for i in range(count)]


def flada() -> Race:
    person, *sources = _subjects(FLADA.n_sources + 1)
    rows = np.concatenate(
        [np.flatnonzero(person.y == c)[: N_CALIBRATION // N_CLASSES] for c in range(N_CLASSES)]
    )
    target = Target(person.X[rows], person.y[rows], person.X[:0])
    starts = [Shape(FLADA.encoder, FLADA.classifier).untrained(source.X, N_CLASSES, 0) for source in sources]
    return _race(
        lambda: flada_method.train(starts, sources, target, FLADA, "cpu")[0],
        lambda: [plain_flada(*pair, target, FLADA) for pair in zip(starts, sources, strict=True)],
        _agreement(starts, person.X),
    )


def _pooled() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    person, *sources = _subjects(6)
    return np.vstack([s.X for s in sources]), np.concatenate([s.y for s in sources]), person.X


def jda() -> Race:
    X, y, unlabelled = _pooled()
    start = JDA.shape.untrained(X, N_CLASSES, 0)
    return _race(
        lambda: [jda_method.train(start, X, y, unlabelled, JDA, "cpu").classifier],
        lambda: [plain_jda(start, X, y, unlabelled, JDA)],
        _agreement([start], unlabelled),
    )


def wganda() -> Race:
    X, _, unlabelled = _pooled()
    X = np.random.default_rng(0).choice(X, WGANDA_SOURCE_WINDOWS, replace=False)
    start = WGANDA.shape(N_FEATURES).untrained(X, N_CLASSES, 0)
    return _race(
        lambda: [wganda_method.train(start, X, unlabelled, WGANDA, "cpu").classifier],
        lambda: [plain_wganda(start, X, unlabelled, WGANDA)],
        _agreement([start], unlabelled),
    )
