"""Importance sampling: a chain's draws from a surrogate, reweighted by the exact posterior.

The exact posterior is too slow for the whole chain. A random subset would add more noise to the quantiles
than the chain has, so the subset is balanced: it keeps the chain's quantiles of chosen features, and yet
every sample is equally likely to be in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..mixture import Array

_QUANTILES = (0.05, 0.1587, 0.1587, 0.33, 0.5, 0.67, 0.8413, 0.8413, 0.95)  # the quoted error counts twice
_DEGENERATE = 0.02  # the effective sample size, over the number of draws
_MOST_HALVINGS, _SWEEPS = 4, 3


class WeightedDraws(NamedTuple):
    """Parameter ``vectors`` in rows, their ``weights``, and their exact log-probabilities as ``values``.

    The weights add up to 1, unless none of the models can exist.
    """

    vectors: Array
    weights: Array
    values: Array

    @property
    def effective_size(self) -> float:
        """Kish's effective sample size of the weights."""
        return float(1 / (self.weights @ self.weights)) if self.weights.any() else 0.0

    def resampled(self, count: int, random: np.random.Generator) -> Array:
        """Draws of equal weight, by systematic resampling, in random order.

        Degenerate weights would give errors of zero, so the surrogate's draws are then left as they are.
        """
        usable = self.effective_size > _DEGENERATE * self.weights.size
        totals = np.cumsum(self.weights if usable else np.ones(self.weights.size))
        indexes = np.searchsorted(totals, (np.arange(count) + random.random()) * totals[-1] / count, "right")
        return self.vectors[random.permutation(indexes)]


def reweighted(
    exact: Callable[[Array], Array],
    features: Callable[[Array], Array],
    vectors: Array,
    log_probabilities: Array,
    count: int,
) -> WeightedDraws:
    """``count`` of a chain's ``vectors``, weighted by the ``exact`` density over the one that it sampled."""
    random, count = np.random.default_rng(0), min(count, len(vectors))
    halvings = min((len(vectors) // count).bit_length() - 1, _MOST_HALVINGS)
    chosen = random.choice(len(vectors), count << halvings, replace=False)
    columns = features(vectors[chosen])
    below = np.hstack([columns < limits for limits in np.quantile(columns, _QUANTILES, axis=0)]).astype(float)
    for _ in range(halvings):
        half = _balanced_half(below, random)
        chosen, below = chosen[half], below[half]
    values = exact(vectors[chosen])
    log_weights = values - log_probabilities[chosen]
    weights = np.exp(log_weights - max(log_weights.max(), -1e300))
    return WeightedDraws(vectors[chosen], weights / max(weights.sum(), 1), values)


def _balanced_half(rows: Array, random: np.random.Generator) -> np.ndarray:
    """The indexes of one row of each pair, such that both halves have nearly the same sum.

    A coin decides which half is returned, so each row has a chance of exactly one half.
    """
    differences = rows[::2] - rows[1::2]
    signs, imbalance = np.zeros(len(differences)), np.zeros(rows.shape[1])
    for k in np.tile(np.arange(signs.size), _SWEEPS):
        imbalance -= signs[k] * differences[k]
        signs[k] = -1 if differences[k] @ imbalance > 0 else 1
        imbalance += signs[k] * differences[k]
    return 2 * np.arange(signs.size) + (signs == random.choice([-1, 1]))
