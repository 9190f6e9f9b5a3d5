"""The galaxies in one band: the lens galaxy, its disc if it has one, and its neighbours."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..diagnostics import Diagnostic, NoLens
from ..imaging import points
from ..imaging.core import core_test
from ..imaging.frame import Frame
from ..imaging.galaxy import MISFIT, Galaxy, Lights, first_light, fit_galaxy, noise_covariance
from ..mixture import Array
from .blobs import Blob, blobs
from .scene import NEIGHBOUR_MISFIT

_AROUND = 4.0  # arcsec: how far from the galaxy its images may lie, for the diagnostics
_DISC_WIDTHS, _NARROWEST_DISC = 5, 0.25  # the number of its Gaussians; arcsec
_DISC_GAIN, _DISC_SHARE = 150.0, 0.1  # the least fall in chi**2 for a disc: absolute, and relative
_SMOOTHING = 2.0  # pixels
_UNRESOLVED = 0.1  # of the light inside 1", in the narrowest Gaussian
_LEAST_PART = 0.03  # of the galaxy's light


@dataclass(frozen=True, eq=False)
class Field:
    """The part of a band that lies near the lens, and the fit of its galaxies.

    Attributes
    ----------
    whole, box
        The band, and the slices that cut ``frame`` from it.
    frame
        The pixels near the lens, with cosmic rays masked.
    noise_scale
        The factor by which the noise map understates the noise of a few pixels together.
    has_galaxy
        Whether the band shows the lens galaxy. If not, the lights keep the shapes that they are given.
    """

    whole: Frame
    box: tuple[slice, ...]
    frame: Frame
    galaxy: Galaxy
    noise_scale: float
    has_galaxy: bool = True

    @classmethod
    def around(cls, whole: Frame, center: complex, reach: float) -> "Field":
        """The field within ``reach`` of the galaxy at ``center``, which is fitted alone, on one ellipse."""
        near = np.abs(whole.points - center) < reach
        if not (whole.unmasked & near).any():
            raise NoLens(Diagnostic("no_galaxy", "every pixel near the galaxy is masked"))
        frame, box = replace(whole, unmasked=whole.unmasked & near).cropped(4)
        if not _above_sky(frame, 0.2)[np.abs(frame.points - center) < 1 + 2 * frame.pixel].max() > 12:
            raise NoLens(Diagnostic("no_galaxy", "no galaxy stands out of the noise near the image's middle"))
        galaxy = fit_galaxy(frame, center)
        hit = points.cosmic_rays(
            replace(frame, noise=np.hypot(frame.noise, 0.05 * galaxy.image)), galaxy.residual
        )
        if hit.any():
            frame = replace(frame, unmasked=frame.unmasked & ~hit)
            galaxy = fit_galaxy(frame, galaxy.lights, 2)
        main = galaxy.lights.main
        if main.masses[0] > _UNRESOLVED * main.mass_2d(1.0):  # a compact galaxy needs narrower Gaussians
            widths = np.geomspace(main.widths[0] / 3, main.widths[-1], len(main))
            galaxy = fit_galaxy(frame, Lights(replace(main, widths=widths)), 2)
        return cls(whole, box, frame, galaxy, _noise_scale(frame, galaxy))

    @classmethod
    def like(cls, whole: Frame, other: "Field") -> "Field":
        """The field of a band that does not show the galaxy, with the ellipse that an ``other`` band does."""
        center = other.lights.center
        near = np.abs(whole.points - center) < np.abs(other.frame.points - center)[other.frame.unmasked].max()
        frame, box = replace(whole, unmasked=whole.unmasked & near).cropped(4)
        galaxy = fit_galaxy(frame, Lights(other.lights.main), 0)
        return cls(whole, box, frame, galaxy, _noise_scale(frame, galaxy), has_galaxy=False)

    @property
    def lights(self) -> Lights:
        return self.galaxy.lights

    @property
    def residual(self) -> Frame:
        """The frame of the galaxies' residuals, with the noise of a smooth model of them."""
        misfit = np.hypot(MISFIT * self.galaxy.image, NEIGHBOUR_MISFIT * self.galaxy.neighbours)
        noise = np.hypot(self.noise_scale * self.frame.noise, misfit)
        return replace(self.frame, image=self.galaxy.residual, noise=noise)

    def blobs(self, arcs: Array | float = 0.0) -> list[Blob]:
        """The objects beside these ``arcs`` that the galaxies leave, outside the lens galaxy's core."""
        residual, center = self.residual, self.lights.center
        core = max(0.3, 2.5 * self.frame.resolution * self.frame.pixel)
        found = blobs(replace(residual, image=residual.image - arcs), center)
        return [blob for blob in found if abs(blob.center - center) > core]

    def refitted(self, lights: Lights, iterations: int, arcs: Array | float = 0.0) -> "Field":
        """The field with these lights fitted beneath the ``arcs``, which stay in the residual."""
        bare = replace(self.frame, image=self.frame.image - arcs)
        galaxy = fit_galaxy(bare, lights, iterations if self.has_galaxy else 0)
        return replace(self, galaxy=galaxy._replace(residual=galaxy.residual + arcs))

    def with_neighbours(self, new: Iterable[Blob], arcs: Array | float = 0.0) -> "Field":
        """The field in which these blobs are neighbours too."""
        if not (added := [blob.as_light(self.frame) for blob in new]):
            return self
        return self.refitted(self.lights._replace(neighbours=(*self.lights.neighbours, *added)), 6, arcs)

    def with_disc(self) -> "Field":
        """The field with a second ellipse in the lens galaxy, if that fits better."""
        if not self.has_galaxy:
            return self
        main = self.lights.main
        ellipticity = complex(main.e1, main.e2)
        flatter = ellipticity + 0.1 * np.exp(1j * np.angle(ellipticity))
        narrowest = max(_NARROWEST_DISC, 2 * self.frame.resolution * self.frame.pixel)
        widths = np.geomspace(narrowest, max(0.8 * main.widths[-1], 4 * narrowest), _DISC_WIDTHS)
        disc = first_light(widths, self.lights.center, flatter)
        rounder = replace(main, e1=0.6 * main.e1, e2=0.6 * main.e2)
        two = self.refitted(self.lights._replace(main=rounder, disc=disc), 6)
        return two if two._is_better_than(self, _DISC_SHARE) else self

    def with_clear_disc(self, share: float, arcs: Array) -> "Field":
        """The field without its disc, unless that lowers the misfit beneath the arcs by this ``share``."""
        if self.lights.disc is None:
            return self
        one = self.refitted(self.lights._replace(main=self.lights.ellipse, disc=None), 2, arcs)
        return self if self._is_better_than(one, share) else one

    def shifted(self, offset: complex) -> "Field":
        """The field of a galaxy that is alone, with ``offset`` added to its coordinates."""
        whole, frame = (replace(each, origin=each.origin + offset) for each in (self.whole, self.frame))
        center = self.lights.center + offset
        lights = Lights(replace(self.lights.main, center_x=center.real, center_y=center.imag))
        return replace(self, whole=whole, frame=frame, galaxy=self.galaxy._replace(lights=lights))

    def _is_better_than(self, one: "Field", share: float) -> bool:
        """Whether both ellipses have light, and leave a smaller chi**2 than ``one`` after smoothing."""
        weights = np.minimum(self.galaxy.weights, one.galaxy.weights) / self.noise_scale
        area = 4 * math.pi * _SMOOTHING**2
        before, after = (
            np.sum(self.frame.significance(each.galaxy.misfit * weights * self.frame.noise, _SMOOTHING) ** 2)
            / area
            for each in (one, self)
        )
        fluxes = [each.mass_2d(self.lights.main.widths[-1]) for each in self.lights.own]
        return bool(
            before - after > max(_DISC_GAIN, share * before) and min(fluxes) > _LEAST_PART * sum(fluxes)
        )

    def wide_psf(self, arcs: Array | float = 0.0) -> list[Diagnostic]:
        """A diagnostic if the core is sharper than the PSF. Such a core has been masked as a cosmic ray."""
        frame = self.frame
        core = np.abs(frame.points - self.lights.center) < 3 * frame.resolution * frame.pixel
        unmasked = frame.unmasked | (self.whole.unmasked[self.box] & core)
        bare = replace(frame, image=frame.image - arcs - self.galaxy.neighbours, unmasked=unmasked)
        test = core_test(bare, self.lights, self.noise_scale)
        return [test.diagnostic] if test.diagnostic else []


def point_sources(frame: Frame, center: complex) -> list[Diagnostic]:
    """A diagnostic if several bright point sources lie near the galaxy."""
    count = np.count_nonzero(np.abs(points.point_sources(frame) - center) < _AROUND)
    sentence = f"{count} bright point sources lie near the galaxy, as a lensed quasar's images do"
    return [Diagnostic("point_sources", sentence)] if count > 1 else []


def absent_galaxy(frame: Frame, hint: complex | None) -> list[Diagnostic]:
    """A diagnostic if there is light around the hint or the image's middle, but none at that point."""
    significance = _above_sky(frame, 0.15)
    distances = np.abs(frame.points - (frame.points.mean() if hint is None else hint))
    there, around = significance.flat[distances.argmin()], significance[distances < _AROUND].max()
    least = 5 if hint is not None else max(5, 0.1 * around)
    if not frame.unmasked.flat[distances.argmin()] or there > least:
        return []
    place = "the image's middle" if hint is None else "the given centre"
    return [Diagnostic("no_galaxy", f"there is no galaxy at {place}, as if its light had been subtracted")]


def _noise_scale(frame: Frame, galaxy: Galaxy) -> float:
    covariance = noise_covariance(frame, galaxy.image, galaxy.residual)
    return math.sqrt((covariance.max() + covariance.sum()) / 2)


def _above_sky(frame: Frame, width: float) -> Array:
    """The significance of the light above the sky, on a scale of that ``width`` in arcsec."""
    sky = np.percentile(frame.image[frame.unmasked], 30)
    return frame.significance(frame.image - sky, max(2, width / frame.pixel))
