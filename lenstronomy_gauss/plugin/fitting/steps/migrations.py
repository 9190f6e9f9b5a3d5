"""Conversion of the `FittingSequence` pickles of earlier releases to the present format."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....inference.best_fit import BestFit, cholesky
from ....inference.chain import Chain
from ....mixture import Array
from ..bands.free_band import Settings


class FrozenLightErrors(NamedTuple):
    """The error model of a version 2 fit, which propagated the followed light's errors to first order."""

    gain: Array | None = None
    """The linear response of the parameters to a unit displacement, once the light has been refitted."""
    noise: Array | None = None
    """The shifts of the parameters under realisations of the light's noise, one per row."""

    def covariance(self, frozen: Array) -> Array:
        if self.gain is None or self.noise is None:
            return frozen
        return self.gain @ frozen @ self.gain.T + self.noise.T @ self.noise / len(self.noise)

    def draws(self, best: BestFit, chain: Chain | None, count: int, random: np.random.Generator) -> Array:
        def gaussian(size: int) -> Array:
            return (
                best.vector + random.standard_normal((size, best.vector.size)) @ cholesky(best.covariance).T
            )

        def widened(size: int) -> Array:
            if chain is None:
                vectors = _inside(best, size, gaussian)
            else:
                samples = chain.samples.reshape(-1, best.vector.size)
                vectors = random.choice(samples, size, replace=size > len(samples))
            if self.gain is None or self.noise is None:
                return vectors
            middle, rows = vectors.mean(axis=0), len(self.noise)
            weights = random.standard_normal((size, rows)) / np.sqrt(rows)
            return middle + (vectors - middle) @ self.gain.T + weights @ self.noise

        return _inside(best, count, widened)


def _inside(best: BestFit, count: int, propose: Callable[[int], Array]) -> Array:
    kept = np.empty((0, best.vector.size))
    for _ in range(200):
        vectors = propose(max(count, 2000))
        if len(kept := np.concatenate([kept, vectors[best.allows(vectors)]])) >= count:
            return kept[:count]
    raise ValueError("the best fit lies on too many limits to draw from; fit it again")


def version_3(progress: dict[str, Any]) -> dict[str, Any]:
    """Convert our attributes from pickle version 2 to 3. The constructor has restored lenstronomy's."""
    samples, names, sampled = progress["chain"] or (None, [], None)
    result = progress["best"] and {
        "best": progress["best"],
        "state": progress["best"]["vector"] if sampled is None else sampled,
        "shown": len(progress["best"]["names"]),
        "sampled": sampled is not None,
        "diagnostics": (),
        "frozen_light": progress["feedback"] or (None, None),
    }
    return {
        "chain": None if samples is None else Chain(samples, names),
        "_result": result,
        "_links": progress["links"],
        "_users_model": progress["given"] and progress["given"][0],
    }


def source_settings(stored: dict[str, Any]) -> Settings:
    """Load a free source's settings. Version 3 stored ``perturbation_width`` as ``departure``."""
    return Settings(**{"perturbation_width" if key == "departure" else key: stored[key] for key in stored})
