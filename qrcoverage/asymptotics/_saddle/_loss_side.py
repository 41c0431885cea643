"""The noise's half of the program (B.2), its term in e_ℓ.

These are expectations over Z = M_u·g + ε − β0 and over η = clip(Z/κ, −(1−τ), τ), which is (B.7) with κ = ρ1/M_η.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from qrcoverage._base._arguments import Array, Index
from qrcoverage.asymptotics._numerics._normal import Window, log_mean, upper_tail, window
from qrcoverage.model._law import Components, Law

_WINDOW_ENDS = np.array([[-1.0], [0.0]])  # less τ
_ABOVE_MINUS_ONE = -1 + 1e-15  # keeps the imbalance finite when all of Z lies on one side of the window


class ResidualLaw(NamedTuple):
    """The law of Z and the window that clips it, for each point. β0 = anchor + offset."""

    anchor: Array
    offset: Array
    M_u: Array
    kappa: Array
    tau: Array

    @property
    def edges(self) -> Array:
        """The two ends of the window, (τ − 1)·κ and τ·κ, with a row for each point."""
        edges: Array = ((self.tau + _WINDOW_ENDS) * self.kappa).T
        return edges


class DualMoments(NamedTuple):
    """Moments of η. `imbalance` is zero where E η is, and rises with β0 much as β0 itself does."""

    imbalance: Array
    M_eta: Array
    log_p: Array
    atom_lower: Array
    atom_upper: Array
    mean: Array


_OfComponents = Callable[[ResidualLaw, Array, Array, Array], Sequence[Array]]


def _by_runs(
    runs: Iterable[tuple[Index | slice, Components]], z: ResidualLaw, moments: _OfComponents
) -> Sequence[Array]:
    """Return the moments at every point, given the log weight, mean and sd of the components of Z in each run."""
    table = np.empty((0, 0))
    for i, (log_weight, mean, sd) in runs:
        if isinstance(i, slice) and i.stop >= z.tau.size and not i.start:
            return moments(z, log_weight, mean, np.hypot(sd, z.M_u[:, None]))
        part = ResidualLaw(*(values[i] for values in z))
        found = moments(part, log_weight, mean, np.hypot(sd, part.M_u[:, None]))
        table = np.empty((len(found), z.tau.size)) if not table.size else table
        table[:, i] = found
    return list(table)


def dual_moments(noise: Law, z: ResidualLaw) -> DualMoments:
    """Return the moments of η = clip(Z/κ, −(1−τ), τ)."""
    return DualMoments(*_by_runs(noise.blurred_runs(z.anchor, z.offset, z.edges, z.M_u), z, _two_sided))


def dual_window(mean: Array, sd: Array, kappa: Array, tau: Array, order: Literal[2, 4] = 2) -> Window:
    """Describe η for a normal Z with this mean and sd. E η^k is `clipped(k)`, and p is the probability inside."""
    return window(-mean / sd, kappa / sd, tau - 1, tau, order)


def _two_sided(z: ResidualLaw, log_weight: Array, mean: Array, sd: Array) -> DualMoments:
    eta = dual_window(mean, sd, z.kappa[:, None], z.tau[:, None]).mixed(log_weight)
    mean_eta = eta.clipped(1)
    # τ − E η is the mean of the cdf of Z over the window, and its logit is close to linear in β0.
    log_cdf = np.log1p(np.maximum(-mean_eta / eta.end, _ABOVE_MINUS_ONE))
    log_rest = np.log1p(np.maximum(-mean_eta / eta.start, _ABOVE_MINUS_ONE))
    return DualMoments(log_cdf - log_rest, np.sqrt(eta.clipped(2)), eta.log_inside, eta.below, eta.above, mean_eta)


def one_sided_dual_moments(noise: Law, z: ResidualLaw) -> DualMoments:
    """Return the moments of η = max(Z/κ, −1), which is η/(1−τ) in the limit τ → 1, or of min(Z/κ, 1) for τ → 0.

    `z.tau` only tells the two apart.
    """
    edge = np.where(z.tau >= 0.5, -z.kappa, z.kappa)[:, None]
    return DualMoments(*_by_runs(noise.runs(z.anchor, z.offset, edge, z.M_u), z, _one_sided))


def _one_sided(z: ResidualLaw, log_weight: Array, mean: Array, sd: Array) -> DualMoments:
    side = np.where(z.tau >= 0.5, 1.0, -1.0)
    weight, scale = np.exp(log_weight), sd / z.kappa[:, None]
    log_tail, excess, variance = upper_tail((-z.kappa[:, None] - side[:, None] * mean) / sd)
    clipped = -(weight * np.expm1(log_tail)).sum(axis=1)
    second = (weight * np.exp(log_tail) * ((scale * excess - 1) ** 2 + scale**2 * variance)).sum(axis=1)
    log_shifted_mean = log_mean(log_weight, log_tail + np.log(scale * excess))
    return DualMoments(
        imbalance=-side * log_shifted_mean,
        M_eta=np.sqrt(clipped + second),
        log_p=log_mean(log_weight, log_tail),
        atom_lower=np.where(side > 0, clipped, 0),
        atom_upper=np.where(side > 0, 0, clipped),
        mean=side * np.expm1(log_shifted_mean),
    )


def fitted_loss(noise: Law, z: ResidualLaw) -> Array:
    """Return E ℓ_τ(Z − κ·η), the limit of the mean training loss. It is infinite for a noise with no mean."""
    if not noise.has_moment(1):
        return np.full(z.tau.shape, np.inf)
    return _by_runs(noise.blurred_runs(z.anchor, z.offset, z.edges, z.M_u), z, _loss)[0]


def _loss(z: ResidualLaw, log_weight: Array, mean: Array, sd: Array) -> list[Array]:
    edges = z.edges
    log_tail, excess, _ = upper_tail(np.array([mean - edges[:, :1], edges[:, 1:] - mean]) / sd)
    below, above = (np.exp(log_weight + log_tail) * sd * excess).sum(axis=2)
    return [(1 - z.tau) * below + z.tau * above]
