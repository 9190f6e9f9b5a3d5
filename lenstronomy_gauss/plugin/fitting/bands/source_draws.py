"""The posterior of a band's source: its photometry in each draw of the lens, and its image's errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....imaging.photometry import photometry
from ....imaging.source import representative_rays
from ....mixture import Array
from .band import Lists
from .free_band import FreeBand

_SOLVED = 30  # draws of the lens, for each of which a source is drawn


class SourceDraws(NamedTuple):
    """A source in each draw of the lens, in the band's unit of flux and in arcsec.

    ``pedestal`` and ``errors`` are those of the best fit's `Reconstruction.source`, per arcsec**2.
    """

    flux: Array
    half_light_radius: Array
    magnification: Array
    pedestal: float
    errors: Array

    @property
    def is_detected(self) -> bool:
        """Whether the flux of its images is three times its error."""
        low, median, high = np.percentile(self.flux * self.magnification, [15.87, 50, 84.13])
        return bool(median > 3 * (high - low) / 2)


def source_draws(band: FreeBand, best: Lists, draws: Sequence[Lists]) -> SourceDraws:
    """Draw sources for some of the lenses, and lend them to the others.

    Among lenses that fit one image, sources differ by little but their scale, which the mass sheet and the
    slope set. So each lens rescales a source by the area that its own rays cover, without any slope error.
    """
    frame, typical = band.optics.frame, representative_rays(band.prior.weights)
    per_pixel = band.optics.supersampling**2
    fitted = np.repeat(frame.unmasked[band.optics.traced], per_pixel)
    weights = np.repeat(1 / frame.noise[frame.unmasked], per_pixel) / per_pixel**0.5
    everywhere, unit = band.whole.points.ravel(), frame.pixel**2
    steepening, rows, images, start = band.steepening(everywhere), [], [], None
    grid = band.solved(best).source.grid
    for seed, lists in enumerate([best, *draws[:_SOLVED]]):
        inversion = band.solved(lists)
        source, rays = (inversion.drawn(seed) if seed else inversion).source, inversion.mapping.rays
        all_rays = band.rays(lists, everywhere, steepening)
        found = photometry(source, rays[fitted], weights, all_rays, frame.pixel, start)
        if not seed:
            start, pedestal = found.sersic, found.pedestal
            continue
        area = _area(rays[typical])
        rows.append([found.flux / area, found.half_light_radius / area**0.5, found.lensed_flux])
        images.append(source._replace(grid=grid).at(grid.center + grid.square()) - found.pedestal)
    areas = np.array([_area(band.band.rays(lists, band.points[typical])) for lists in draws])
    flux, radius, lensed = np.resize(rows, (len(draws), 3)).T
    flux, radius = flux * areas, radius * areas**0.5
    return SourceDraws(flux, radius, lensed / flux, pedestal / unit, np.std(images, axis=0) / unit)


def _area(rays: np.ndarray) -> float:
    return float(np.sqrt(np.linalg.det(np.cov(rays.real, rays.imag))))
