"""What the search's candidates are fitted to: an image without its galaxies, and the priors."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from ..imaging.frame import Frame
from ..imaging.galaxy import MISFIT, PERTURBATION_WIDTH, Galaxy, light_perturbations, sharp_images
from ..imaging.source import scaled
from ..mixture import Array
from ..pixels import block_sums
from .power_law import Lens, PowerLaw
from .priors import SearchPriors

_SHELLS = np.arange(-0.6, 1.7, 0.3)  # ln(radius in arcsec)
_RAY_ERROR = 0.02  # arcsec
NEIGHBOUR_MISFIT = 0.15  # of a neighbour's light: the rms residual of its pixels about a smooth model


class Scene:
    """A galaxy-subtracted, binned frame, and the linear images that allow for errors in that subtraction.

    ``noise_scale`` is the factor by which the noise map understates the noise of a few pixels together.
    ``ratios`` has the `mass_ratios` of the neighbours that lens, by their positions.
    """

    def __init__(
        self,
        frame: Frame,
        galaxy: Galaxy,
        noise_scale: float,
        binning: int,
        priors: SearchPriors,
        ratios: Mapping[complex, float],
    ) -> None:
        self.priors, self.galaxy, self.light = priors, galaxy, galaxy.lights.ellipse
        self.ratios, expected = ratios, [*ratios.values()]
        self.means, self.widths = priors.means(self.light, expected), priors.widths(expected)
        frame = replace(frame, image=galaxy.residual).binned(binning)
        self.sky_noise = noise_scale * float(np.percentile(frame.noise[frame.unmasked], 20))
        misfit = np.hypot(MISFIT / math.sqrt(binning) * galaxy.image, NEIGHBOUR_MISFIT * galaxy.neighbours)
        self.frame = replace(frame, noise=np.hypot(noise_scale * frame.noise, block_sums(misfit, binning)))
        rings = binning**2 * sharp_images(frame, *galaxy.lights.own)
        radial = 0.1 * ndimage.convolve1d(rings, [0.3, 1, 0.3], axis=0, mode="constant")
        angular = PERTURBATION_WIDTH * light_perturbations(frame, rings.sum(axis=0), self.light)
        if galaxy.lights.disc:  # such a galaxy also has rings, shells and arms, which are wider than arcs
            radii = np.log(np.sqrt(self.light.squared_radius(frame.points.real, frame.points.imag)) + 0.1)
            shells = np.exp(-(((radii - _SHELLS[:, None, None]) / 0.35) ** 2)) * rings.sum(axis=0)
            radial, angular = np.vstack([radial, 2 * PERTURBATION_WIDTH * shells]), 2 * angular
        self.sharp = np.vstack([angular, radial])
        self.blurred = np.array([frame.blur(each) for each in self.sharp])

    def lens(self, main: PowerLaw) -> Lens:
        """That power law, with neighbours of their most probable masses."""
        return Lens(main, (*self.ratios,), tuple(self.means[len(main) :]))

    def matched(self, earlier: Lens, points: np.ndarray) -> Lens:
        """The lens of this scene whose rays through those points are most like an ``earlier`` lens's."""
        if (lens := self.lens(earlier.main)).centers == earlier.centers:
            return earlier
        target, size = scaled(earlier.rays(points))

        def residuals(vector: Array) -> Array:
            offsets = (scaled(lens.at(vector).rays(points))[0] - target) * size / _RAY_ERROR
            return np.append(offsets.view(float), (vector - self.means) / self.widths)

        start, masses = lens.vector, len(lens.ratios)
        reach = np.append([0.45 * start[0], *0.5 * self.widths[1:6], 0.15, 0.15], 0.99 * start[8:])
        upper = start + reach * np.append(np.ones(8), np.full(masses, 4))
        return lens.at(
            least_squares(residuals, start, bounds=(start - reach, upper), x_scale=reach, max_nfev=12).x
        )
