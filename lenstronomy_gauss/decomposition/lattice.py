"""The fixed widths that profiles are decomposed on, and the radii they are sampled at, in scale radii."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import dawsn

from ..mixture import WIDEST, Array

# All as powers of two. Lensing must be accurate from 1e-3 to 100 scale radii on the sky; at q = 0.05 that
# is from 2**-12.1 to 2**8.8 in elliptical radius, which the checked range covers.
WIDTH_RANGE = (-22, WIDEST)
SAMPLE_RANGE = (-36, 27)
CHECK_RANGE = (-13, 9)
PROBE_WIDTHS = (2.0**-12, 2.0**10, 2.0**7)  # two fix the cusp and the envelope; the third checks them
LUMP_OCTAVES = 16  # how far beyond the widths the lumped remainder of a cusp or envelope may sit

PRECISION = 14  # the paper's P: truncation and rounding errors are both near 1e-9


@dataclass(frozen=True)
class Lattice:
    """Widths ``2**(j / per_octave)`` and sample radii ``2**((i + 1/2) / samples_per_octave)``.

    The half step keeps samples off the scale radius, where formulas often read 0/0.
    """

    per_octave: int
    samples_per_octave: int

    @functools.cached_property
    def widths(self) -> Array:
        first, last = (self.per_octave * end for end in WIDTH_RANGE)
        return np.exp2(np.arange(first, last + 1) / self.per_octave)

    @functools.cached_property
    def radii(self) -> Array:
        first, last = (self.samples_per_octave * end for end in SAMPLE_RANGE)
        return np.exp2((np.arange(first, last) + 0.5) / self.samples_per_octave)

    @functools.cached_property
    def checked(self) -> slice:
        """Which of the radii a decomposition is checked at."""
        return slice(*(self.samples_per_octave * (end - SAMPLE_RANGE[0]) for end in CHECK_RANGE))

    @functools.cached_property
    def basis(self) -> tuple[Array, NDArray[np.int64]]:
        """The Gaussians' values at the checked radii, in one array, and the index at which each starts.

        Where radii are in step with widths, Gaussians overlap in one list, which fits the processor's cache.
        """
        radii = self.radii[self.checked]
        stride, out_of_step = divmod(self.samples_per_octave, self.per_octave)
        if out_of_step:
            ratios, starts = (radii / self.widths[:, None]).ravel(), radii.size * np.arange(self.widths.size)
        else:
            starts = stride * np.arange(self.widths.size)[::-1]
            octaves = np.arange(starts[0] + radii.size) / self.samples_per_octave
            ratios = radii[0] / self.widths[-1] * np.exp2(octaves)
        s = 0.5 * ratios**2
        return np.where(s < 100, np.exp(-s), 0.0), starts.astype(np.int64)  # denormal numbers are slow

    @functools.cached_property
    def probes(self) -> dict[int, Array]:
        """For each dimension, the weights that turn samples into the mean convergence under Gaussian windows.

        The mean is ``integral of kappa(R) exp(-R**2 / 2 tau**2) R dR / tau**2``, for tau in PROBE_WIDTHS.
        A Gaussian contributes ``sigma**2 / (sigma**2 + tau**2)`` of its amplitude to it.
        """
        step = math.log(2) / self.samples_per_octave
        u = self.radii / (math.sqrt(2) * np.array(PROBE_WIDTHS)[:, None])
        window = np.where(u < 10, np.exp(-(u**2)), 0.0)
        return {2: 2 * step * u**2 * window, 3: 4 * step * self.radii * u * dawsn(u)}


# Three samples to four widths: in step with the widths, they would miss the ripple between Gaussians.
TRANSFORM_LATTICE = Lattice(per_octave=4, samples_per_octave=3)
FIT_LATTICE = Lattice(per_octave=8, samples_per_octave=16)
SMOOTH_LATTICE = Lattice(per_octave=4, samples_per_octave=16)  # the same samples, for a smooth profile

AMPLITUDE_PER_WEIGHT = math.log(2) / TRANSFORM_LATTICE.per_octave / math.sqrt(2 * math.pi)
