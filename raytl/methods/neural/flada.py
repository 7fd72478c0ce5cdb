"""Few-label adversarial domain adaptation (Wang, Liu, Ruan, Wang and Wang, 2021)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from raytl.common.state import stored
from raytl.common.windows import Windows
from raytl.methods.contract.base import Details
from raytl.methods.contract.multisource import MultiSourceMethod, Pair, Part
from raytl.methods.contract.params import (
    Count,
    Fraction,
    NonNegative,
    NonNegativeInt,
    Positive,
)
from raytl.methods.contract.personal import Predictor
from raytl.methods.contract.sources import Source, Target
from raytl.methods.neural.kit.backend import Module, Place, Tensor, send, torch, training
from raytl.methods.neural.kit.base import PerceptronMethod, Preset, Widths, layer_width
from raytl.methods.neural.kit.loop import Curves, Loop, adam, descend, finite_weights
from raytl.methods.neural.kit.perceptron import Classifier, Layers, Shape
from raytl.methods.neural.kit.sampling import stream
from raytl.methods.neural.kit.supervised import Supervised
from raytl.methods.solvers.linear import merit

Fusion = Literal["equal", "geometric", "arithmetic"]
Groups = Annotated[Literal[4, 6], BeforeValidator(lambda value: {"4": 4, "6": 6}.get(str(value), value))]

STAGE_STEPS = 300  # length of a stage whose epochs are left open
_VECTOR = 16  # the most float32 numbers that a CPU works on at once

# FLADA's pair groups G1 to G6, numbered as in the paper's algorithm. Each has a same-label group
# (even position) and a different-label group (odd position); True marks a member from the target.
PAIR_DOMAINS = np.repeat([(False, True), (False, False), (True, True)], 2, axis=0)
SOURCE_SOURCE = 2  # position of the first source-source group


@dataclass(frozen=True)
class Settings:
    """FLADA's parameters. The values here are the paper's for SEED; epochs of None mean `STAGE_STEPS`."""

    n_sources: int = 5
    alpha: float = 0.7
    groups: int = 6
    agitation: float = 0.0
    fusion: Fusion = "equal"
    source_epochs: int | None = 10
    discriminator_epochs: int | None = 150
    epochs: int | None = 80
    encoder: tuple[int, ...] = (256, 128, 64)
    classifier: tuple[int, ...] = (32,)
    discriminator: tuple[int, ...] = (32,)
    batch_size: int = 30
    learning_rate: float = 1e-4
    discriminator_batch_size: int | None = None
    discriminator_learning_rate: float | None = None
    random_state: int = 0

    @property
    def pairs_per_group(self) -> int:
        """Pairs of each group in one batch."""
        return ceil(self.batch_size / self.groups)

    @property
    def judged_per_group(self) -> int:
        """The same, for a batch of the discriminator."""
        return ceil((self.discriminator_batch_size or self.batch_size) / self.groups)

    def pair_steps(self, n_calibration: int) -> tuple[int, int]:
        """Steps of the second and third stages. An epoch has `n_calibration` pairs of each group."""
        return (
            _steps(self.discriminator_epochs, ceil(n_calibration / self.judged_per_group)),
            _steps(self.epochs, ceil(n_calibration / self.pairs_per_group)),
        )


def _steps(epochs: int | None, per_epoch: int) -> int:
    return STAGE_STEPS if epochs is None else epochs * per_epoch


def preset_settings(preset: Preset, n_features: int) -> Settings:
    if preset == "seed":
        return Settings()
    deap = Settings(
        alpha=0.3, source_epochs=5, discriminator_epochs=80, epochs=50, encoder=(128, 64), learning_rate=1e-3
    )
    if preset == "deap":
        return deap
    width = layer_width(n_features)
    return replace(
        deap, source_epochs=None, discriminator_epochs=None, epochs=None, encoder=(width, width // 2)
    )


class FLADA(PerceptronMethod, MultiSourceMethod):
    """One network per source; the best few are adapted with pairs of labelled windows, and averaged.

    Parameters
    ----------
    n_sources : int
        Sources kept, by their balanced accuracy on the calibration windows.
    alpha : float, optional
        Weight of the confusion loss beside the two classification losses.
    groups : {6, 4}
        Pair groups. With 4 there are no target-target pairs.
    agitation : float
        Share of the pairs that get a wrong group label in the confusion loss.
    fusion : {"equal", "geometric", "arithmetic"}
        Weights of the kept sources: the same, halving with each rank, or falling by equal steps.
    source_epochs, discriminator_epochs, epochs : int, optional
        Length of training on the source, of training the discriminator, and of alternating.
        Without a preset, a stage left at None takes 300 steps, however many windows there are.
    encoder, classifier, discriminator : tuples of int, optional
        Widths of the encoder's layers, and hidden widths of the other two.
    batch_size : int, optional
        Windows per step in the first stage, and pairs per step after it.
    learning_rate : float, optional
        Adam's rate in all stages.
    discriminator_batch_size, discriminator_learning_rate : int and float, optional
        The discriminator's own. With a batch size of its own, it also draws its own pairs.
    preset : {"seed", "deap"}, optional
        The paper's values for every parameter left at None. Without it they suit the input's width.
    """

    n_sources: Count = 5
    alpha: NonNegative | None = None
    groups: Groups = 6
    agitation: Fraction = 0.0
    fusion: Fusion = "equal"
    source_epochs: Count | None = None
    discriminator_epochs: NonNegativeInt | None = None
    epochs: NonNegativeInt | None = None
    encoder: Widths | None = None
    classifier: tuple[Count, ...] | None = None
    discriminator: Widths | None = None
    batch_size: Count | None = None
    learning_rate: Positive | None = None
    discriminator_batch_size: Count | None = None
    discriminator_learning_rate: Positive | None = None

    def _settings(self, n_features: int) -> Settings:
        return self._override(preset_settings(self.preset, n_features))

    def fit_source(self, source: Source) -> Classifier | None:
        """The first stage: train an encoder and a classifier on one source (equation 2)."""
        used = ("preset", "encoder", "classifier", "source_epochs", "batch_size", "learning_rate")
        params = {name: getattr(self, name) for name in (*used, "random_state")}
        return source.cached("flada.source", params, lambda: self._train_source(source))

    def _train_source(self, source: Source) -> Classifier | None:
        X, y = source.windows.X, source.windows.y
        if len(np.unique(y)) < 2:
            return None
        settings = self._settings(X.shape[1])
        steps = _steps(settings.source_epochs, ceil(len(y) / settings.batch_size))
        plan = Supervised(steps, settings.batch_size, settings.learning_rate, 0.0, settings.random_state)
        shape = Shape(settings.encoder, settings.classifier)
        return self._train_new(X, y, source.n_classes, shape, plan).classifier

    def score_source(self, model: Classifier, target: Target) -> float:
        return float(merit(model.proba(target.X), target.y))

    def adapt_pair(self, source: Source, model: Classifier, target: Target) -> Predictor:
        settings = self._settings(target.X.shape[1])
        return train([model], [source.windows], target, settings, self.device)[0][0]

    def shareable(self, n_available: int) -> dict[str, int]:
        # With other widths, a source's place in its batch shifts it in memory, and BLAS rounds differently.
        s = self._settings(1)
        aligned = not any(width % 8 for width in (*s.encoder, *s.classifier, *s.discriminator))
        return super().shareable(n_available) if aligned else {}

    def _pairs(self, target: Target, chosen: list[int], part: Part, settled: Details) -> dict[int, Pair]:
        """`adapt_pair` for several sources in one batch, which is several times as fast."""
        if not (own := part.of(chosen)):
            return {}
        before, settings = chosen.index(own[0]), self._settings(target.X.shape[1])
        starts, windows = [self.models_[i] for i in own], [self.sources_[i].windows for i in own]
        absent = before, len(chosen) - before - len(own)
        members, curves = train(starts, windows, target, settings, self.device, absent)
        return {i: Pair(member, curves) for i, member in zip(own, members, strict=True)}

    def _describe(self, pairs: list[Pair], target: Target) -> Details:
        settings = self._settings(target.X.shape[1])
        curves = {name: np.mean([pair.details[name] for pair in pairs], axis=0) for name in pairs[0].details}
        return self._details(settings, curves, settings.pair_steps(len(target.y))[1])

    def fuse(self, predictors: Sequence[Predictor], scores: np.ndarray) -> Predictor:
        rank = np.arange(len(predictors), dtype=np.float64)
        weights = {"equal": np.ones_like(rank), "geometric": 0.5**rank, "arithmetic": len(rank) - rank}
        return Average(list(predictors), weights[self.fusion] / weights[self.fusion].sum())


@stored("neural.average")
@dataclass(frozen=True)
class Average(Predictor):
    """A weighted mean of several classifiers' probabilities. Figures show the space of the first."""

    members: list[Predictor]
    weights: np.ndarray  # sums to one

    def proba(self, X: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, [member.proba(X) for member in self.members], axes=1)

    def embed_target(self, X: np.ndarray) -> np.ndarray:
        return self.members[0].embed_target(X)

    def embed_source(self, X: np.ndarray) -> np.ndarray:
        return self.members[0].embed_source(X)


def train(
    starts: Sequence[Classifier],
    sources: Sequence[Windows],
    target: Target,
    s: Settings,
    device_name: str,
    absent: tuple[int, int] = (0, 0),
) -> tuple[list[Classifier], Curves]:
    """The second and third stages, for several sources at once. The curves are means over the sources.

    Tensors have the source as their first axis. The sources share no parameter and each has its own draws,
    so each ends as it would alone. If these are a part of a batch, `absent` counts the sources before and
    after them.
    """
    n, size, (warm_up, steps) = len(starts), s.pairs_per_group, s.pair_steps(len(target.y))
    with training(device_name, s.random_state) as device:
        encoder = side_by_side([start.encoder for start in starts], device, absent)
        head = side_by_side([start.head for start in starts], device, absent)
        widths = [2 * starts[0].encoder.n_outputs, *s.discriminator, s.groups]
        untrained = Layers.untrained(widths, stream(s.random_state, "adversary"))
        judge = side_by_side([untrained] * n, device, absent)
        optimiser = adam([encoder, head], s.learning_rate)
        judge_optimiser = adam([judge], s.discriminator_learning_rate or s.learning_rate)
        windows, classes = (send(table, device) for table in _tables(starts, sources, target))

        def draw(per_group: int, purpose: str) -> Tensor:
            """Each step's pairs, as rows of the tables laid end to end."""
            each = [
                pairs(
                    target.y, source.y, s.groups, warm_up + steps, per_group, stream(s.random_state, purpose)
                )
                for source in sources
            ]
            return send(np.hstack([i * windows.shape[1] + rows for i, rows in enumerate(each)]), device)

        drawn = draw(size, "pairs")
        judged_rows = draw(s.judged_per_group, "judged pairs") if s.discriminator_batch_size else drawn
        # Equation 4 has a mean for each group with a target window, and equation 5 one for each domain.
        from_target = PAIR_DOMAINS[: s.groups].repeat(size, axis=0)
        disguised = disguises(s.groups, steps, size, s.agitation, stream(s.random_state, "agitation"))
        truth = np.eye(s.groups).repeat(s.judged_per_group, axis=0)
        true_groups = send(truth / len(truth), device)
        false_groups = send(
            np.eye(s.groups)[disguised] * from_target.any(axis=1, keepdims=True) / size, device
        )
        shares = np.where(from_target, 1 / from_target.sum(), 1 / (~from_target).sum())
        row_weights = send(shares.reshape(-1, 1), device)

        def gather(table: Tensor, rows: Tensor) -> Tensor:
            return table.flatten(0, 1).index_select(0, rows.view(-1)).view(n, -1, table.shape[-1])

        def paired(encoded: Tensor) -> Tensor:  # the members of a pair are neighbours
            return encoded.view(n, -1, widths[0])

        def surprise(scores: Tensor, goals: Tensor) -> Tensor:
            """The cross-entropy, summed. A row of `goals` is one-hot times that row's weight."""
            return -(scores.log_softmax(-1) * goals).sum()

        def train_judge(encoded: Tensor) -> Tensor:
            loss = surprise(judge(paired(encoded.detach())), true_groups)  # equation 3
            descend(judge_optimiser, loss)
            return loss

        second = Loop(warm_up)
        with torch.no_grad():
            frozen = encoder(windows)
        for step in second:
            second.record({"discriminator warm-up": train_judge(gather(frozen, judged_rows[step]))})

        third = Loop(steps)
        for step in third:
            rows, own = drawn[warm_up + step], judged_rows[warm_up + step]
            encoded = encoder(gather(windows, rows))
            judged = train_judge(encoded if judged_rows is drawn else encoder(gather(windows, own)))
            confusion = surprise(judge(paired(encoded)), false_groups[step])  # equation 4
            classification = surprise(head(encoded), gather(classes, rows) * row_weights)
            descend(optimiser, classification.add(confusion, alpha=s.alpha))  # equation 5
            third.record({"classification": classification, "confusion": confusion, "discriminator": judged})

    curves = {name: total / n for name, total in (second.curves() | third.curves()).items()}
    encoders, heads = apart(encoder, starts[0].encoder.rectified), apart(head, starts[0].head.rectified)
    return [replace(x, encoder=e, head=h) for x, e, h in zip(starts, encoders, heads, strict=True)], curves


def side_by_side(members: Sequence[Layers], device: Place, absent: tuple[int, int] = (0, 0)) -> Module:
    """Perceptrons of one shape as one module, from (member, row, input) to (member, row, output).

    Fused Adam rounds the numbers after a tensor's last full vector differently. So that a part of a batch
    ends exactly as it does in the whole, a tensor that can have such a rest keeps room for the `absent`.
    """

    def stacked(arrays: list[np.ndarray]) -> Tensor:
        room = absent if arrays[0].size % _VECTOR else (0, 0)
        return torch.nn.Parameter(send(np.pad(np.stack(arrays), [room, (0, 0), (0, 0)]), device))

    def own(tensor: Tensor) -> Tensor:
        return tensor if len(tensor) == len(members) else tensor[absent[0] : absent[0] + len(members)]

    class Linear(torch.nn.Module):
        def __init__(self, depth: int) -> None:
            super().__init__()
            self.weight = stacked([m.weights[depth] for m in members])
            self.bias = stacked([m.biases[depth][None] for m in members])

        def present(self) -> tuple[Tensor, Tensor]:
            return own(self.weight), own(self.bias)

        def forward(self, X: Tensor) -> Tensor:
            weight, bias = self.present()
            return torch.baddbmm(bias, X, weight)

    depths = range(len(members[0].weights))
    parts = [part for depth in depths for part in (Linear(depth), torch.nn.ReLU(inplace=True))]
    return torch.nn.Sequential(*(parts if members[0].rectified else parts[:-1]))


def apart(module: Module, rectified: bool) -> list[Layers]:
    """Undo `side_by_side`."""
    layers: list[Any] = [layer for layer in module.children() if hasattr(layer, "present")]
    members = zip(*(finite_weights(p) for layer in layers for p in layer.present()), strict=True)
    return [Layers(list(own[::2]), [bias[0] for bias in own[1::2]], rectified) for own in members]


def _tables(starts: Sequence[Classifier], sources: Sequence[Windows], target: Target) -> list[np.ndarray]:
    """Each source's scaled windows after the target's, and their one-hot labels, padded to one length."""
    length, n_classes = len(target.y) + max(len(source.y) for source in sources), starts[0].head.n_outputs
    windows = np.zeros((len(sources), length, target.X.shape[1]), np.float32)
    classes = np.zeros((len(sources), length, n_classes), np.float32)
    for i, (start, source) in enumerate(zip(starts, sources, strict=True)):
        y = np.r_[target.y, source.y]
        windows[i, : len(y)] = start.scaled(np.vstack([target.X, source.X]))
        classes[i, np.arange(len(y)), y] = 1
    return [windows, classes]


def pairs(
    y_target: np.ndarray, y_source: np.ndarray, groups: int, steps: int, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw `size` pairs of each group for each step, as row numbers of shape (steps, groups * size, 2).

    Rows count the target's windows first and the source's after them. Classes are drawn before windows,
    so a rare class comes up as often as a common one.
    """
    n_classes = int(y_target.max()) + 1
    cell = np.r_[y_target, n_classes + y_source]  # one cell for each domain and class
    order, counts = np.argsort(cell, kind="stable"), np.bincount(cell, minlength=2 * n_classes)
    starts = np.cumsum(counts) - counts
    held = {True: np.unique(y_target), False: n_classes + np.unique(y_source)}
    drawn = []
    for group, (first, second) in enumerate(PAIR_DOMAINS[:groups].tolist()):
        same = group % 2 == 0
        allowed = [(a, b) for a in held[first] for b in held[second] if ((a - b) % n_classes == 0) == same]
        cells = rng.choice(allowed, (steps, size))
        drawn.append(order[starts[cells] + rng.integers(counts[cells])])
    return np.concatenate(drawn, axis=1)


def disguises(groups: int, steps: int, size: int, agitation: float, rng: np.random.Generator) -> np.ndarray:
    """The group that each pair should pass for, of shape (steps, groups * size).

    It is the source-source group that keeps the pair's same-or-different label, or, for the share
    `agitation` of the pairs, any other group.
    """
    wanted = np.tile(SOURCE_SOURCE + np.repeat(np.arange(groups) % 2, size), (steps, 1))
    wrong = (wanted + rng.integers(1, groups, wanted.shape)) % groups
    return np.where(rng.random(wanted.shape) < agitation, wrong, wanted)
