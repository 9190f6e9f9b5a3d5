"""The lens galaxy's light, found beneath arcs and neighbours."""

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
_ORDERS = {1: 0.7, 2: 1.0, 3: 0.3, 4: 0.4}  # the relative strength of each multipole of the perturbations
_WIDENING = 8.0  # the relative strength of an error in the PSF's variance
_RING = 0.55  # the step between the perturbations' rings, in ln(radius)


class Galaxy(NamedTuple):
    """A galaxy's Gaussians on one ellipse, in flux per pixel, and their PSF-convolved image.

    The ``residual`` is the data less that image, a flat sky and the best `light_perturbations`.
    """

    light: GaussianMixture
    image: Array
    residual: Array


def center_of(frame: Frame, hint: complex | None = None) -> complex:
    """The brightest extended peak near the hint, or else near the middle of the image."""
    nearest = ndimage.distance_transform_edt(~frame.unmasked, return_distances=False, return_indices=True)
    filled = ndimage.median_filter(frame.image[tuple(nearest)], 3)
    smooth = ndimage.gaussian_filter(filled, max(0.15 / frame.pixel, 1))
    smooth -= np.percentile(smooth, 10)
    distances = np.abs(frame.points - (frame.points.mean() if hint is None else hint))
    reach = np.clip(min(frame.image.shape) * frame.pixel / 8, 0.7, 2) if hint is None else 0.2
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


def fit_galaxy(frame: Frame, start: complex | GaussianMixture, iterations: int = _ITERATIONS) -> Galaxy:
    """A robust fit of the galaxy, from a centre or an earlier light. Positive outliers are down-weighted."""
    if not isinstance(start, GaussianMixture):
        reach = np.abs(frame.points - start)[frame.unmasked].max()
        widths = np.geomspace(0.5 * frame.resolution * frame.pixel, 0.8 * reach, _GAUSSIANS)
        start = GaussianMixture(np.ones(_GAUSSIANS), widths, 0.0, 0.0, start.real, start.imag)
    shape = np.array([start.e1, start.e2, start.center_x, start.center_y])
    limits = np.array([0.1, 0.1, frame.pixel, frame.pixel])
    rough_light = ndimage.median_filter(frame.image - np.median(frame.image), 3)
    weights = frame.unmasked / np.hypot(frame.noise, 0.1 * rough_light)
    for iteration in range(iterations + 1):
        units = GaussianMixture(np.ones(len(start)), start.widths, *shape)
        rows = np.array([frame.blur(each) for each in sharp_images(frame, units)])
        for _ in range(2):
            weighted = (rows * weights).reshape(len(rows), -1), (frame.image * weights).ravel()
            amplitudes, (sky,) = positive_amplitudes(weights.reshape(1, -1), *weighted)
            model = np.tensordot(amplitudes, rows, 1)
            # The first shapes are far off, and their residuals must not be taken for arcs.
            weights = _weights(frame, model, frame.image - model - sky, max(0.05, 0.3 * 0.7**iteration))
        light = replace(units, amplitudes=amplitudes)
        sharp = sharp_images(frame, light).sum(axis=0)
        if iteration == iterations:
            break
        moved = (GaussianMixture(amplitudes, light.widths, *shape + step) for step in np.diag(1e-4 * limits))
        slopes = [frame.blur(sharp_images(frame, each).sum(axis=0) - sharp) / 1e-4 for each in moved]
        linear = 100 * amplitudes[:, None, None] * rows
        basis = np.array([*slopes, *linear, np.full(sharp.shape, 100 * frame.noise.max())])
        shape += limits * np.clip(_ridge(basis, frame.image - model - sky, weights)[:4], -1, 1)
        shape[:2] *= 0.65 / max(math.hypot(*shape[:2]), 0.65)
    perturbations = map(frame.blur, PERTURBATION_WIDTH * light_perturbations(frame, sharp, light))
    basis = np.array([*perturbations, *(0.1 * amplitudes[:, None, None] * rows)])
    for _ in range(4):
        residual = frame.image - model - sky
        residual -= np.tensordot(_ridge(basis, residual, weights), basis, 1)
        weights = _weights(frame, model, residual, 0.03)
    return Galaxy(light, model, residual)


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


def sharp_images(frame: Frame, light: GaussianMixture) -> Array:
    """The unconvolved image of each Gaussian on the frame's pixels."""
    points = frame.points.ravel()
    rows = brightnesses(light, points.real, points.imag, frame.pixel_matrix, np.ones(points.size))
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
