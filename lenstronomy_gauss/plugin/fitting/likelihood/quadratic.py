"""A free source's likelihood as a quadratic, for a sampler that could not wait for the exact one.

An image knows a lens only through its rays, and is nearly quadratic in them, however far from that it is in
the lens's parameters. So a few typical rays are traced exactly, and only the answer to them is approximate.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....imaging.source import normalised, representative_rays
from ....mixture import Array, ImpossibleModel
from ..bands.band import Lists
from ..bands.free_band import FreeBand

_MOST_DIRECTIONS = 20
_STEP = 1e-6  # of the source's size


class Quadratic:
    """A term of a `FitPosterior`, for one band, about that ``vector`` and its ``lists``.

    Parameters
    ----------
    spread
        Parameters around it, which show the directions in which the rays can move.
    light, nudged
        The indexes in the vector of the lens light's parameters; and a small step in each, with its lists.
    logarithms
        How many of those, at the end, are logarithms. The image is linear in the amplitudes themselves.
    """

    def __init__(
        self,
        band: FreeBand,
        vector: Array,
        lists: Lists,
        spread: Sequence[Lists],
        light: np.ndarray,
        nudged: Sequence[tuple[float, Lists]],
        logarithms: int,
    ) -> None:
        self._band = band
        inversion, weights = band.solved(lists), band.prior.weights
        rays, chosen = inversion.mapping.rays, representative_rays(weights)
        self._points = band.points[chosen]
        self._steepening, self._light, self._origin = band.steepening(self._points), light, vector[light]
        self._logarithmic = np.arange(light.size) >= light.size - logarithms
        moved = []
        for each in spread:
            with contextlib.suppress(ImpossibleModel):
                moved.append(band.state(each).rays)
        self._rays = _features(rays[chosen])
        mixes, sizes, axes = np.linalg.svd([_features(each[chosen]) - self._rays for each in moved], False)
        kept = np.flatnonzero(sizes > 1e-5 * sizes[0] + 1e-12)[:_MOST_DIRECTIONS]
        grid = inversion.mapping.grid
        shifts = np.array([grid.rays(normalised(each, weights)) for each in moved]) - rays
        directions, self._axes = mixes[:, kept].T @ shifts / sizes[kept, None], axes[kept]
        states = [band.state(lists, rays + _STEP * each) for each in directions]
        states += [band.state(each, rays) for _, each in nudged]
        steps = np.array([*np.full(kept.size, _STEP), *(step for step, _ in nudged)])
        rows, occam = inversion.changes(states, sweeps=3)
        basis, self._matrix = np.linalg.qr((rows / steps[:, None]).T)
        self._residuals, self._slopes = inversion.residuals @ basis, -occam / steps / 2
        self._rest = (self._residuals @ self._residuals - inversion.cost) / 2

    def __call__(self, vector: Array, kwargs: Mapping[str, Any]) -> tuple[Array, float]:
        rays = self._band.rays(Lists.of(kwargs), self._points, self._steepening)
        light = vector[self._light] - self._origin
        light[self._logarithmic] = np.expm1(light[self._logarithmic])
        offsets = np.concatenate([self._axes @ (_features(rays) - self._rays), light])
        return self._residuals + self._matrix @ offsets, self._rest + float(self._slopes @ offsets)


def _features(rays: np.ndarray) -> Array:
    return normalised(rays, np.full(rays.size, 1 / rays.size)).view(float)
