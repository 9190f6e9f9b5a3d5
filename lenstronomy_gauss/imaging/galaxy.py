"""The light of the lens galaxy and of its neighbours, found beneath the arcs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.linalg import cho_factor, cho_solve

from ..mixture import Array, GaussianMixture
from .frame import Frame
from .gaussians import brightnesses
from .linear import positive_amplitudes
from .noise import covariances

MISFIT = 0.015  # of a galaxy's light: the rms residual of a real one's pixels about any smooth model
PERTURBATION_WIDTH = 0.02  # a typical amplitude of the `light_perturbations`
_GAUSSIANS = 12
_ITERATIONS = 8
_FLATTEST = 0.65  # ellipticity
_TYPICAL_RADIUS = 1.2  # arcsec
_ORDERS = {1: 0.7, 2: 1.0, 3: 0.3, 4: 0.4}  # the relative strength of each multipole of the perturbations
_WIDENING = 8.0  # the relative strength of an error in the PSF's variance
_RING = 0.55  # the step between the perturbations' rings, in ln(radius)


class Lights(NamedTuple):
    """The galaxies of one band, each as Gaussians on one ellipse, in flux per pixel.

    The lens galaxy is ``main`` and, if one ellipse is too few, a concentric ``disc``.
    """

    main: GaussianMixture
    disc: GaussianMixture | None = None
    neighbours: tuple[GaussianMixture, ...] = ()

    @property
    def own(self) -> list[GaussianMixture]:
        """The parts of the lens galaxy."""
        return [self.main] if self.disc is None else [self.main, self.disc]

    @property
    def center(self) -> complex:
        return position(self.main)

    @property
    def disc_share(self) -> float:
        """The disc's share of the lens galaxy's light, inside a typical Einstein radius."""
        inside = [float(each.mass_2d(_TYPICAL_RADIUS)) for each in self.own]
        return sum(inside[1:]) / max(sum(inside), 1e-300)

    @property
    def ellipse(self) -> GaussianMixture:
        """The ``main`` part, with the light-weighted ellipticity of both."""
        share, (main, disc) = self.disc_share, (self.main, self.own[-1])
        return replace(
            main, e1=main.e1 + share * (disc.e1 - main.e1), e2=main.e2 + share * (disc.e2 - main.e2)
        )


class Galaxy(NamedTuple):
    """The fit of a band's `Lights`.

    Attributes
    ----------
    image, neighbours
        The PSF-convolved images of the lens galaxy, and of all its neighbours.
    residual
        The data less those images, a flat sky and the best `light_perturbations`.
    misfit, weights
        The residual before those perturbations, and each pixel's weight in the robust fit.
    """

    lights: Lights
    image: Array
    neighbours: Array
    residual: Array
    misfit: Array
    weights: Array


def position(light: GaussianMixture) -> complex:
    """The centre of a light, as ``x + iy``."""
    return complex(light.center_x, light.center_y)


def first_light(widths: Array, center: complex, ellipticity: complex = 0j) -> GaussianMixture:
    """Gaussians of these widths, for `fit_galaxy` to start from."""
    shape = ellipticity.real, ellipticity.imag, center.real, center.imag
    return GaussianMixture(np.ones(widths.size), widths, *shape)


def center_of(frame: Frame, hint: complex | None = None, error: float = 0.2) -> complex:
    """The brightest extended peak near the hint, which has that ``error`` in arcsec, or else the middle."""
    nearest = ndimage.distance_transform_edt(~frame.unmasked, return_distances=False, return_indices=True)
    filled = ndimage.median_filter(frame.image[tuple(nearest)], 3)
    smooth = ndimage.gaussian_filter(filled, max(0.15 / frame.pixel, 1))
    smooth -= np.percentile(smooth, 10)
    distances = np.abs(frame.points - (frame.points.mean() if hint is None else hint))
    reach = np.clip(min(frame.image.shape) * frame.pixel / 8, 0.7, 2) if hint is None else error
    merit = (smooth == ndimage.maximum_filter(smooth, 3)) * smooth / (1 + (distances / reach) ** 2) ** 2
    found = complex(frame.points.flat[merit.argmax()])
    return found if hint is None or abs(found - hint) < 2 * reach else hint


def noise_covariance(frame: Frame, galaxy: Array, residual: Array) -> Array:
    """The noise's covariance by lag, from residuals away from any source and the galaxy's bright centre."""
    brightness, residuals = MISFIT * galaxy / frame.noise, residual / frame.noise
    faint = frame.unmasked & (brightness < max(np.percentile(brightness[frame.unmasked], 40), 0.3))
    first = covariances(residuals, faint)
    blank = np.abs(frame.significance(residual, 2)) < 4 * math.sqrt(max(first.sum(), first.max()))
    return covariances(residuals, faint & ndimage.binary_erosion(blank, iterations=2, border_value=1))


def fit_galaxy(frame: Frame, start: complex | Lights, iterations: int = _ITERATIONS) -> Galaxy:
    """A robust fit of the galaxies, from a centre or earlier lights. Positive outliers are down-weighted."""
    if not isinstance(start, Lights):
        reach = np.abs(frame.points - start)[frame.unmasked].max()
        widths = np.geomspace(0.5 * frame.resolution * frame.pixel, 0.8 * reach, _GAUSSIANS)
        start = Lights(first_light(widths, start))
    parts, own = [*start.own, *start.neighbours], len(start.own)
    ends = np.cumsum([len(each) for each in parts])
    rough_light = ndimage.median_filter(frame.image - np.median(frame.image), 3)
    weights = frame.unmasked / np.hypot(frame.noise, 0.1 * rough_light)
    for iteration in range(iterations + 1):
        units = (replace(each, amplitudes=np.ones(len(each))) for each in parts)
        rows = np.array([frame.blur(row) for row in sharp_images(frame, *units)])
        for _ in range(2):
            weighted = (rows * weights).reshape(len(rows), -1), (frame.image * weights).ravel()
            amplitudes, (sky,) = positive_amplitudes(weights.reshape(1, -1), *weighted)
            model = np.tensordot(amplitudes, rows, 1)
            # The first shapes are far off, and their residuals must not be taken for arcs. Nor must
            # a neighbour's, which is less smooth than a lens galaxy.
            rough = model + 2 * np.tensordot(amplitudes[ends[own - 1] :], rows[ends[own - 1] :], 1)
            weights = _weights(frame, rough, frame.image - model - sky, max(0.05, 0.3 * 0.7**iteration))
        parts = [
            replace(each, amplitudes=x) for each, x in zip(parts, np.split(amplitudes, ends), strict=False)
        ]
        rows *= amplitudes[:, None, None]
        if iteration < iterations:
            parts = _reshaped(frame, parts, own, rows, frame.image - model - sky, weights)
    lights = Lights(parts[0], parts[1] if own > 1 else None, tuple(parts[own:]))
    sharp = sharp_images(frame, *lights.own).sum(axis=0)
    perturbations = map(frame.blur, PERTURBATION_WIDTH * light_perturbations(frame, sharp, lights.ellipse))
    basis, misfit, first = np.array([*perturbations, *(0.1 * rows)]), frame.image - model - sky, weights
    for _ in range(4):
        residual = misfit - np.tensordot(_ridge(basis, misfit, weights), basis, 1)
        weights = _weights(frame, rough, residual, 0.03)
    image, neighbours = (each.sum(axis=0) for each in np.split(rows, [ends[own - 1]]))
    return Galaxy(lights, image, neighbours, residual, misfit, first)


def _reshaped(
    frame: Frame, parts: list[GaussianMixture], own: int, rows: Array, residual: Array, weights: Array
) -> list[GaussianMixture]:
    """The parts after one Gauss-Newton step in their ellipses. The first ``own`` of them share a centre."""
    limits = np.array([0.1, 0.1, frame.pixel, frame.pixel])
    shapes = np.array([[each.e1, each.e2, each.center_x, each.center_y] for each in parts])
    slopes = np.empty((len(parts), 4, *residual.shape))
    for part, shape, out in zip(parts, shapes, slopes, strict=True):
        lit = part.amplitudes > 0
        lit[0] = True
        moved = (
            GaussianMixture(part.amplitudes[lit], part.widths[lit], *shape + step)
            for step in (0, *np.diag(1e-4 * limits))
        )
        here, *there = (sharp_images(frame, each).sum(axis=0) for each in moved)
        out[:] = [frame.blur(each - here) / 1e-4 for each in there]
    slopes[0, 2:], slopes[1:own, 2:] = slopes[:own, 2:].sum(axis=0), 0
    sky = np.full((1, *residual.shape), 100 * frame.noise.max())
    steps = _ridge(np.concatenate([*slopes, 100 * rows, sky]), residual, weights)[: shapes.size]
    shapes += limits * np.clip(steps.reshape(shapes.shape), -1, 1)
    shapes[:own, 2:] = shapes[0, 2:]
    shapes[:, :2] *= _FLATTEST / np.maximum(np.hypot(*shapes[:, :2].T), _FLATTEST)[:, None]
    return [GaussianMixture(each.amplitudes, each.widths, *x) for each, x in zip(parts, shapes, strict=True)]


def _weights(frame: Frame, model: Array, residual: Array, allowed: float) -> Array:
    """Inverse noise, reduced where the residual exceeds the ``allowed`` fraction of the model."""
    noise, width = np.hypot(frame.noise, MISFIT * model), max(1.2, frame.resolution)
    smooth = ndimage.gaussian_filter(residual * frame.unmasked, width)
    excess = np.maximum(smooth, 0) / np.hypot(allowed * model, noise / width)
    return frame.unmasked / noise / np.hypot(1, excess**2)


def _ridge(basis: Array, image: Array, weights: Array) -> Array:
    """The amplitudes of a stack of images, each with a Gaussian prior of unit width."""
    rows = (basis * weights).reshape(len(basis), -1)
    return cho_solve(cho_factor(rows @ rows.T + np.eye(len(rows))), rows @ (image * weights).ravel())


def sharp_images(frame: Frame, *lights: GaussianMixture) -> Array:
    """The unconvolved image of each Gaussian of these lights, on the frame's pixels."""
    x, y, cells = frame.points.real.ravel(), frame.points.imag.ravel(), np.ones(frame.image.size)
    rows = np.vstack([brightnesses(each, x, y, frame.pixel_matrix, cells) for each in lights])
    return rows.reshape(-1, *frame.image.shape)


def light_perturbations(frame: Frame, sharp: Array, light: GaussianMixture) -> Array:
    """Unconvolved images of a galaxy's shifts, twists and boxiness, ring by ring, and of errors in the PSF.

    With amplitudes of unit variance, they change its ``sharp`` image by about its own brightness.
    """
    offsets = (frame.points - complex(light.center_x, light.center_y)) * np.exp(-1j * light.position_angle)
    offsets = offsets.real * light.axis_ratio**0.5 + 1j * offsets.imag / light.axis_ratio**0.5
    radii, inner = np.abs(offsets), 1.5 * frame.resolution * frame.pixel
    steps = np.log(np.maximum(radii / inner, 1)) / _RING
    ring_centers = np.arange(round(steps[frame.unmasked].max()) + 1)
    rings = np.exp(-(((steps - ring_centers[:, None, None]) / 0.9) ** 2))
    turn = offsets / np.hypot(radii, inner / 2)
    waves = [strength * part(turn**m) for m, strength in _ORDERS.items() for part in (np.real, np.imag)]
    multipoles = (rings[:, None] * (sharp * np.array(waves))).reshape(-1, *sharp.shape)
    core = sharp * np.exp(-0.5 * (radii / (6 * inner)) ** 2)
    orders = ((0.7, (2, 0)), (0.7, (0, 2)), (0.7, (1, 1)), (2, (2, 0)), (2, (0, 2)))
    widened = [
        ndimage.gaussian_filter(core, width * frame.resolution, order) * width**2 for width, order in orders
    ]
    return np.vstack([multipoles, _WIDENING * frame.resolution**2 * np.array(widened)])
