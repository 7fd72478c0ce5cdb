"""The losses. Each returns its value together with its slope, the gradient with respect to its input."""

import torch
from torch import Tensor

from raytl.methods.neural.training.network import Network, gate_

EPSILON = 1e-8  # keeps the logarithm of a vanishing probability finite
KERNEL_WIDTHS = (0.25, 1.0, 4.0)  # of the MMD's Gaussian kernels, as multiples of a mean squared distance


def cross_entropy(scores: Tensor, goals: Tensor) -> tuple[Tensor, Tensor]:
    """`-sum(goals * log softmax(scores))`. A row of `goals` is one-hot times that row's weight."""
    log_p = scores.log_softmax(-1)
    loss = -torch.dot(log_p.view(-1), goals.reshape(-1))
    return loss, log_p.exp_().mul_(goals.sum(-1, keepdim=True)).sub_(goals)


def _through_softmax(p: Tensor, slope: Tensor) -> Tensor:
    weighted = slope.mul_(p)
    return weighted.addcmul_(p, weighted.sum(1, keepdim=True), value=-1)


def association(A: Tensor, y: Tensor, B: Tensor, lam: float) -> tuple[Tensor, Tensor, Tensor]:
    """JDA's walker and visit losses (equations 8 to 14) for source rows `A` and target rows `B`.

    The slope is that of `walker + lam * visit`, for the rows of `A` and then those of `B`.
    """
    similarity = A @ B.T
    there, back = similarity.softmax(1), similarity.T.softmax(1)
    round_trip = (there @ back).add_(EPSILON)
    visits = there.mean(0).add_(EPSILON)
    same = (y[:, None] == y).to(A.dtype)
    goal = same.div_(same.sum(1, keepdim=True).mul_(-len(A)))  # -T / n: the walker loss is a mean over rows
    walker, visit = torch.dot(goal.view(-1), round_trip.log().view(-1)), -visits.log().mean()

    d_trip = goal.div_(round_trip)
    d_there = torch.addmm(visits.reciprocal_(), d_trip, back.T, beta=-lam / (len(A) * len(B)))
    d_similarity = _through_softmax(there, d_there).add_(_through_softmax(back, there.T @ d_trip).T)
    return walker, visit, torch.cat([d_similarity @ B, d_similarity.T @ A])


def mean_squared_distance(Z: Tensor) -> Tensor:
    """The mean over all pairs of rows, kept above zero."""
    return (Z - Z.mean(0)).square_().sum().mul_(2 / len(Z)).add_(EPSILON)


def mmd(Z: Tensor, signs: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
    """The squared maximum mean discrepancy, with kernels `exp(-distance^2 / (width * spread))` summed.

    `signs` holds 1/n for the n source rows of `Z` and -1/m for its m target rows. The slope treats
    `spread` as a constant.
    """
    Z = Z - Z.mean(0)
    norms = Z.square().sum(1)
    distances = torch.addmm(norms + norms[:, None], Z, Z.T, alpha=-2).clamp_(min=0).div_(spread)
    kernel, derivative = torch.zeros_like(distances), torch.zeros_like(distances)
    for width in KERNEL_WIDTHS:
        term = (distances * (-1 / width)).exp_()
        kernel.add_(term)
        derivative.add_(term, alpha=-4 / width)
    pull = derivative.mul_(torch.outer(signs, signs / spread))
    return signs @ kernel @ signs, torch.addmm(pull.sum(1, keepdim=True) * Z, pull, Z, alpha=-1)


def critic_gradient(
    critic: Network, real: Tensor, fake: Tensor, mix: Tensor, lam: float
) -> tuple[Tensor, Tensor]:
    """Set the critic's gradient to that of `lam * penalty - distance` (WGANDA's equation 10); return both.

    A ReLU network is linear near any point, so the penalty needs no second derivative. Its slope with
    respect to the critic's input gradient is sent forward through the same open gates, and then stands in
    for the activations of the mixed rows in the usual product that gives a layer's gradient.
    """
    n = len(real)
    trace = critic.forward(torch.cat([real, fake, torch.lerp(fake, real, mix)]))
    slope = torch.ones_like(trace[-1])
    slope[:n], slope[n : 2 * n] = -1 / n, 1 / n
    distance = -torch.dot(slope[: 2 * n, 0], trace[-1][: 2 * n, 0])
    deltas = critic.deltas(trace, slope)

    steepest = critic.input_slope([deltas[0][2 * n :]])
    norm = torch.linalg.vector_norm(steepest, dim=1, keepdim=True)
    excess = norm - 1
    penalty = excess.square().mean()
    tangent = steepest.mul_(excess.mul_(2 * lam / n).div_(norm.clamp_(min=EPSILON)))
    for layer, delta in enumerate(deltas):
        mixed = trace[layer][2 * n :]
        if layer:
            tangent = gate_(tangent @ critic.weights[layer - 1], mixed)
        mixed.copy_(tangent)
        torch.mm(trace[layer].T, delta, out=critic.weight_gradients[layer])
        torch.sum(delta[: 2 * n], 0, keepdim=True, out=critic.bias_gradients[layer])
    return distance, penalty
