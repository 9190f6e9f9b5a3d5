"""The ensemble's moves: differential evolution, and independent draws from an approximation of the posterior.

The draws cross a posterior that they resemble in one step. Differential evolution needs no such luck, and
frees a walker where the posterior is wider than they are.
"""

from typing import Any, NamedTuple

import emcee
import numpy as np
from scipy.stats import multivariate_t

from ..mixture import Array
from .chain import Chain
from .least_squares import BestFit

FIRST_TRAINING = 50  # steps
_SIGNIFICANT, _MOST_PRODUCTS = 2.5, 20  # standard errors; for each parameter


class Proposal(NamedTuple):
    """The distribution of ``mean + root @ e + bend @ e @ e``, with e from a t-distribution.

    Parameter k is linear in ``e[k]``, and free of later ones, so the map is easy to invert and has a constant
    Jacobian. The bend follows curved valleys, such as that of a Sersic profile's amplitude, size and index.
    """

    mean: Array
    root: Array
    bend: Array

    @classmethod
    def gaussian(cls, mean: Array, covariance: Array) -> "Proposal":
        errors = np.sqrt(np.diag(covariance))  # they span decades
        root = np.linalg.cholesky(covariance / np.outer(errors, errors) + 1e-10 * np.eye(mean.size))
        return cls(mean, errors[:, None] * root, np.zeros((mean.size,) * 3))

    @classmethod
    def fitted(cls, samples: Array, effective: float) -> "Proposal":
        """Regress each parameter on what is left of the earlier ones, and on those products of them that
        so many ``effective`` samples show to matter."""
        count, size = samples.shape
        mean, root, bend, left = np.zeros(size), np.zeros((size, size)), np.zeros((size,) * 3), 0 * samples
        for k, column in enumerate(samples.T):
            earlier, pairs = left[:, :k], list[Any]()
            while True:
                products = (left[:, i] * left[:, j] for i, j in pairs)
                basis = np.column_stack([np.ones(count), earlier, *products])
                weights = np.linalg.lstsq(basis, column, rcond=None)[0]
                rest = column - basis @ weights
                root[k, k] = rest.std()
                left[:, k] = rest / root[k, k]
                scores = np.abs(earlier.T @ (earlier * left[:, k, None])) / count
                if scores.max(initial=0) * effective**0.5 < _SIGNIFICANT or len(pairs) == _MOST_PRODUCTS:
                    break
                pairs.append(np.unravel_index(scores.argmax(), scores.shape))
            mean[k], root[k, :k] = weights[0], weights[1 : k + 1]
            for pair, weight in zip(pairs, weights[k + 1 :], strict=True):
                bend[k][pair] = weight
        return cls(mean, root, bend)

    def as_wide_as(self, root: Array) -> "Proposal":
        """Stretched along each of its own curved axes to at least the widths of a Cholesky factor.

        Walkers spread along a curved valley only slowly, but the curvature knows its length.
        """
        factors = np.maximum(np.diag(root) / np.diag(self.root), 1)
        return Proposal(self.mean, self.root * factors, self.bend * np.outer(factors, factors))

    def move(self) -> emcee.moves.Move:
        unit = multivariate_t(shape=np.eye(self.mean.size), df=30)

        def draw(current: Array, random: np.random.RandomState) -> tuple[Array, Array]:
            new, old = unit.rvs(len(current), random_state=random).reshape(current.shape), 0 * current
            for k in range(self.mean.size):
                known = self.mean[k] + old @ self.root[k] + ((old @ self.bend[k]) * old).sum(axis=1)
                old[:, k] = np.clip((current[:, k] - known) / self.root[k, k], -1e30, 1e30)
            bent = np.einsum("kij,ni,nj->nk", self.bend, new, new)
            return self.mean + new @ self.root.T + bent, unit.logpdf(old) - unit.logpdf(new)

        return emcee.moves.MHMove(draw)


def training_length(steps: int) -> int:
    """How many of a chain's steps the moves learn from: 0, then 50, 75, 100, 150, 200, 300 and so on.

    So the adaptation dies out, and a resumed run repeats an unbroken one.
    """
    if steps < FIRST_TRAINING:
        return 0
    doubled = FIRST_TRAINING << (steps // FIRST_TRAINING).bit_length() - 1
    return doubled * 3 // 2 if 2 * steps >= 3 * doubled else doubled


def moves(best: BestFit, walked: Array) -> list[emcee.moves.Move]:
    """After ``walked``, the proposal is the curvature's at first, and ever more the chain's own."""
    length, size = len(walked), best.vector.size
    if not length:
        return [emcee.moves.DEMove(), Proposal.gaussian(best.vector, best.covariance).move()]
    chain = Chain(walked[length // 3 :], best.names)
    samples = chain.samples.reshape(-1, size)
    # A covariance in n dimensions takes about n**2 samples to learn.
    known = np.nan_to_num(np.median(chain.effective_sizes), nan=len(samples) / length)
    share = known / (known + size**2 / 2)
    covariance = share * np.cov(samples.T) + (1 - share) * best.covariance
    proposals = [Proposal.gaussian(samples.mean(axis=0), covariance)]
    if known > 3 * size:
        proposals.append(Proposal.fitted(samples[:: 1 + len(samples) // 10_000], known).as_wide_as(best.root))
    return [emcee.moves.DEMove(), *(each.move() for each in proposals)]
