"""The tracer's density as functions of one radius. They do not depend on the inclination."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import INTEGERS, OUT_2D, REALS, kernel
from ...mixture import Array, GaussianMixture
from ..galaxy import CACHED_TRACERS, deproject
from ..observing.image import fill_gaussian


class Profiles(NamedTuple):
    """Densities, a row per run of Gaussians with one axis ratio; ``starts`` indexes each run's first.

    With intrinsic axis ratio q, a run's density is its row of ``densities`` over q, where
    ``sqrt(R**2 + z**2 / q**2)`` is ``radii``: ``per_octave`` to the octave, in arcsec.
    """

    densities: Array
    radii: Array
    per_octave: int
    starts: NDArray[np.int64]


@functools.lru_cache(maxsize=CACHED_TRACERS)
def tracer_profiles(
    tracer: tuple[GaussianMixture, ...],
    breaks: tuple[int, ...],
    prolate: bool,
    smallest: float,
    largest: float,
    per_octave: int,
) -> Profiles:
    """The profiles from ``smallest`` to ``largest`` arcsec. The Gaussians in ``breaks`` start a run too."""
    fluxes, widths, flattening = deproject(tracer, math.pi / 2, prolate)
    new = np.ones(fluxes.size, bool)
    new[1:] = flattening[1:] != flattening[:-1]
    new[list(breaks)] = True
    radii = smallest * np.exp2(np.arange(int(per_octave * math.log2(largest / smallest))) / per_octave)
    starts = np.flatnonzero(new)
    densities = np.zeros((starts.size, radii.size))
    _add_densities(fluxes, widths, np.cumsum(new) - 1, radii, densities)
    return Profiles(densities, radii, per_octave, starts)


@kernel(REALS, REALS, INTEGERS, REALS, OUT_2D)
def _add_densities(fluxes: Array, widths: Array, rows: NDArray[np.int64], radii: Array, out: Array) -> None:
    gaussian = np.empty(radii.size)
    for k in range(fluxes.size):
        size, variance = int(np.searchsorted(radii, 11 * widths[k])), widths[k] ** 2
        fill_gaussian(radii[:size], variance, gaussian)
        row, central = out[rows[k]], fluxes[k] / (2 * math.pi * variance) ** 1.5
        for i in range(size):
            row[i] += central * gaussian[i]
