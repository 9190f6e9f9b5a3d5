"""The lens galaxy's light, found beneath arcs and neighbours."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import nnls

from ..mixture import Array, GaussianMixture
from .frame import Frame
from .gaussians import brightnesses
from .noise import covariances

MISFIT = 0.015  # of a galaxy's light: how far single pixels of a real one lie from any smooth model
PERTURBATION_WIDTH = 0.02  # a typical amplitude of the `light_perturbations`
_GAUSSIANS = 12
_ITERATIONS = 8
_ORDERS = {
    1: 0.7,
    2: 1.0,
    3: 0.3,
    4: 0.4,
}  # the relative strength of each multipole among the perturbations
_WIDENING = 8.0  # the same for the PSF's relative variance
_RING = 0.55  # the step between their radii, in ln(radius)


class Galaxy(NamedTuple):
    """Gaussians on one ellipse, in flux per pixel. The images are blurred."""

    light: GaussianMixture
    image: Array
    """Of the Gaussians."""
    residual: Array
    """The frame's image less those, a flat sky and the best `light_perturbations`."""


def center_of(frame: Frame, hint: complex | None = None) -> complex:
    """The brightest extended peak near the hint, or else near the middle of the image."""
    rows, columns = ndimage.distance_transform_edt(
        ~frame.unmasked, return_distances=False, return_indices=True
    )
    smooth = ndimage.gaussian_filter(
        ndimage.median_filter(frame.image[rows, columns], 3), max(0.15 / frame.pixel, 1)
    )
    smooth -= np.percentile(smooth, 10)
    distances = np.abs(frame.points - (frame.points.mean() if hint is None else hint))
    reach = np.clip(min(frame.image.shape) * frame.pixel / 8, 0.7, 2) if hint is None else 0.2
    merit = (smooth == ndimage.maximum_filter(smooth, 3)) * smooth / (1 + (distances / reach) ** 2) ** 2
    found = complex(frame.points.flat[merit.argmax()])
    return found if hint is None or abs(found - hint) < 2 * reach else hint


def noise_covariance(frame: Frame, galaxy: Array, residual: Array) -> Array:
    """Measured on the residuals, away from any light that is left and from the galaxy's bright middle."""
    brightness, residuals = MISFIT * galaxy / frame.noise, residual / frame.noise
    faint = frame.unmasked & (brightness < max(np.percentile(brightness[frame.unmasked], 40), 0.3))
    first = covariances(residuals, faint)
    quiet = np.abs(frame.significance(residual, 2)) < 4 * math.sqrt(max(first.sum(), first.max()))
    return covariances(residuals, faint & ndimage.binary_erosion(quiet, iterations=2, border_value=1))


def fit_galaxy(frame: Frame, start: complex | GaussianMixture, iterations: int = _ITERATIONS) -> Galaxy:
    """From a centre or an earlier light. Whatever stands well above the model is weighted down."""
    if not isinstance(start, GaussianMixture):
        reach = np.abs(frame.points - start)[frame.unmasked].max()
        widths = np.geomspace(0.5 * frame.resolution * frame.pixel, 0.8 * reach, _GAUSSIANS)
        start = GaussianMixture(np.ones(_GAUSSIANS), widths, 0.0, 0.0, start.real, start.imag)
    shape = np.array([start.e1, start.e2, start.center_x, start.center_y])
    limits = np.array([0.1, 0.1, frame.pixel, frame.pixel])
    weights = frame.unmasked / np.hypot(
        frame.noise, 0.1 * ndimage.median_filter(frame.image - np.median(frame.image), 3)
    )
    for iteration in range(iterations + 1):
        units = GaussianMixture(np.ones(len(start)), start.widths, *shape)
        rows = np.array([frame.blur(each) for each in sharp_images(frame, units)])
        for _ in range(2):
            amplitudes, sky = _positive(rows * weights, weights, frame.image * weights)
            model = np.tensordot(amplitudes, rows, 1)
            # A first shape is far off, and what that leaves over must not be taken for arcs.
            weights = _weights(frame, model, frame.image - model - sky, max(0.05, 0.3 * 0.7**iteration))
        light = replace(units, amplitudes=amplitudes)
        here = sharp_images(frame, light).sum(axis=0)
        if iteration == iterations:
            break
        moved = (GaussianMixture(amplitudes, light.widths, *shape + step) for step in np.diag(1e-4 * limits))
        slopes = [frame.blur(sharp_images(frame, each).sum(axis=0) - here) / 1e-4 for each in moved]
        linear = 100 * amplitudes[:, None, None] * rows
        basis = np.array([*slopes, *linear, np.full(here.shape, 100 * frame.noise.max())])
        shape += limits * np.clip(_ridge(basis, frame.image - model - sky, weights)[:4], -1, 1)
        shape[:2] *= 0.65 / max(math.hypot(*shape[:2]), 0.65)
    twists = map(frame.blur, PERTURBATION_WIDTH * light_perturbations(frame, here, light))
    basis = np.array([*twists, *(0.1 * amplitudes[:, None, None] * rows)])
    for _ in range(4):
        residual = frame.image - model - sky
        residual -= np.tensordot(_ridge(basis, residual, weights), basis, 1)
        weights = _weights(frame, model, residual, 0.03)
    return Galaxy(light, model, residual)


def _weights(frame: Frame, model: Array, residual: Array, allowed: float) -> Array:
    """One over the noise, and less where more than the ``allowed`` share of the model is left over."""
    noise, width = np.hypot(frame.noise, MISFIT * model), max(1.2, frame.resolution)
    smooth = ndimage.gaussian_filter(residual * frame.unmasked, width)
    excess = np.maximum(smooth, 0) / np.hypot(allowed * model, noise / width)
    return frame.unmasked / noise / np.hypot(1, excess**2)


def _ridge(basis: Array, image: Array, weights: Array) -> Array:
    """The amplitudes of a stack of images, each with a prior of unit width."""
    rows = (basis * weights).reshape(len(basis), -1)
    return cho_solve(cho_factor(rows @ rows.T + np.eye(len(rows))), rows @ (image * weights).ravel())


def sharp_images(frame: Frame, light: GaussianMixture) -> Array:
    """Each Gaussian on the frame's pixels, before the blur."""
    points = frame.points.ravel()
    rows = brightnesses(light, points.real, points.imag, frame.pixel_matrix, np.ones(points.size))
    return rows.reshape(-1, *frame.image.shape)


def light_perturbations(frame: Frame, sharp: Array, light: GaussianMixture) -> Array:
    """Images of a galaxy's shifts, twists and boxiness, ring by ring, and of a wrong PSF, before the blur.

    With amplitudes of unit variance, they change its ``sharp`` image by about its own brightness.
    """
    offsets = (frame.points - complex(light.center_x, light.center_y)) * np.exp(-1j * light.position_angle)
    offsets = offsets.real * light.axis_ratio**0.5 + 1j * offsets.imag / light.axis_ratio**0.5
    radii, inner = np.abs(offsets), 1.5 * frame.resolution * frame.pixel
    steps = np.log(np.maximum(radii / inner, 1)) / _RING
    rings = np.exp(-(((steps - np.arange(round(steps[frame.unmasked].max()) + 1)[:, None, None]) / 0.9) ** 2))
    turn = offsets / np.hypot(radii, inner / 2)
    waves = [strength * part(turn**m) for m, strength in _ORDERS.items() for part in (np.real, np.imag)]
    multipoles = (rings[:, None] * (sharp * np.array(waves))).reshape(-1, *sharp.shape)
    core = sharp * np.exp(-0.5 * (radii / (6 * inner)) ** 2)
    orders = ((0.7, (2, 0)), (0.7, (0, 2)), (0.7, (1, 1)), (2, (2, 0)), (2, (0, 2)))
    widened = [
        ndimage.gaussian_filter(core, width * frame.resolution, order) * width**2 for width, order in orders
    ]
    return np.vstack([multipoles, _WIDENING * frame.resolution**2 * np.array(widened)])


def _positive(rows: Array, sky: Array, data: Array) -> tuple[Array, float]:
    """Amplitudes that are not negative, and a sky of either sign."""
    basis = np.vstack([sky.ravel(), rows.reshape(len(rows), -1)])
    norms = np.maximum(np.linalg.norm(basis, axis=1), 1e-150)
    root = np.linalg.cholesky(basis @ basis.T / np.outer(norms, norms) + 1e-10 * np.eye(len(basis))).T
    target = solve_triangular(root, basis @ data.ravel() / norms, trans="T")
    amplitudes = nnls(root[1:, 1:], target[1:], maxiter=1000)[0]
    return amplitudes / norms[1:], float((target[0] - root[0, 1:] @ amplitudes) / root[0, 0] / norms[0])
