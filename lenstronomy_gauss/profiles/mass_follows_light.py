"""Mass that follows a fixed light, with a mass-to-light ratio that is a power of radius."""

import functools
import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import erfc

from ..decomposition.lattice import FIT_LATTICE
from ..decomposition.method import shortfall
from ..decomposition.realaxis import fit_amplitudes
from ..decomposition.remainder import add_remainder
from ..lensing import resampling
from ..mixture import AccuracyWarning, Array, GaussianMixture, ImpossibleModel, LatticeMixture

Ellipse = tuple[Any, Any, float, float]  # e1, e2, center_x, center_y

_RADII = FIT_LATTICE.radii  # in arcsec: the scale of the lattice is the gradient's pivot
_LOG_RADII = np.log(_RADII)
_TRUSTED = 2.0**-17  # in scale radii: a decomposed light is continued inward from here
_SLOPE_NOISE = 1e-4


class MassFollowingLight:
    """The mass of one or more components of light.

    Parameters
    ----------
    name
        The model's name, for errors and warnings.
    light
        Surface brightnesses, none of them negative or empty.
    tolerance
        The relative error allowed in enclosed mass.
    """

    def __init__(self, name: str, light: Iterable[GaussianMixture], tolerance: float) -> None:
        self._name, self._tolerance = name, tolerance
        self._ellipses: dict[Ellipse, list[GaussianMixture]] = {}
        for part in (part for mixture in light for part in mixture.by_ellipse()):
            self._ellipses.setdefault((part.e1, part.e2, part.center_x, part.center_y), []).append(part)
        self._light = [_joined(parts) for parts in self._ellipses.values()]
        self._mean = _mean_inside_pivot(self._light)
        self._reported = tolerance
        self._latest: tuple[float, list[GaussianMixture], float] = (0.0, self._light, self._mean)

    def mixtures(self, alpha_1: float, gradient: float, on_lattice: bool = False) -> list[GaussianMixture]:
        """A mixture for each ellipse. Their mean convergences inside 1 arcsec add up to ``alpha_1``.

        Without a gradient they are the light's own Gaussians, unless ``on_lattice`` resamples them.
        """
        if not gradient:
            parts, mean = self._lattices if on_lattice else self._light, self._mean
        else:
            known, parts, mean = self._latest
            if known != gradient:
                parts = self._with_gradient(gradient)
                mean = _mean_inside_pivot(parts)
                self._latest = (gradient, parts, mean)  # a likelihood asks several times
        return [part.scaled(alpha_1 / mean) for part in parts]

    def normalisation(self, gradient: float) -> float:
        """The mean of the light times ``R**-gradient`` inside 1 arcsec, which ``alpha_1`` is divided by."""
        self.mixtures(1.0, gradient)
        return self._latest[2] if gradient else self._mean

    @functools.cached_property
    def _lattices(self) -> list[GaussianMixture]:
        return [
            part if isinstance(part, LatticeMixture) else resampling.on_lattice(part) for part in self._light
        ]

    @functools.cached_property
    def _samples(self) -> tuple[dict[Ellipse, Array], float]:
        """The light on each ellipse at the lattice's radii, and its steepest central slope."""
        samples, steepest = {}, 0.0
        for ellipse, parts in self._ellipses.items():
            values, slopes = zip(*map(_sampled, parts), strict=True)
            samples[ellipse], steepest = np.sum(values, axis=0), max(steepest, *slopes)
        return samples, steepest

    def _with_gradient(self, gradient: float) -> list[GaussianMixture]:
        light, slope = self._samples
        if gradient + slope > 2 - _SLOPE_NOISE:
            raise ImpossibleModel(
                f"{self._name}: gradient must be below {2 - slope:.3g} for this light, or the central mass "
                f"is infinite, got gradient={gradient:g}"
            )
        ratio = np.exp(-gradient * _LOG_RADII)
        parts: list[GaussianMixture] = []
        for (ellipse, brightness), own in zip(light.items(), self._light, strict=True):
            samples = brightness * ratio
            result = add_remainder(FIT_LATTICE, fit_amplitudes(samples), samples, 2, 1.0, self._tolerance)
            if result.error > self._reported:
                message = f"{self._name}(gradient={gradient:g}): {shortfall(result, 1.0, self._tolerance)}"
                if result.error == math.inf:
                    raise ImpossibleModel(message)
                warnings.warn(message, AccuracyWarning, stacklevel=2)
                self._reported = 30 * result.error  # once, unless it gets much worse
            lattice = (result.amplitudes, result.indices, result.per_octave, 1.0)
            parts.append(LatticeMixture(*lattice, *ellipse, isinstance(own, LatticeMixture) and own.sharp))
        return parts


def _joined(parts: list[GaussianMixture]) -> GaussianMixture:
    """Merge mixtures that share an ellipse into one."""
    first, decomposed = parts[0], [part for part in parts if isinstance(part, LatticeMixture)]
    if len(parts) == 1:
        return first
    amplitudes, widths = np.hstack([(part.amplitudes, part.widths) for part in parts])
    joined = GaussianMixture(amplitudes, widths, first.e1, first.e2, first.center_x, first.center_y)
    if not decomposed:
        return joined
    scale = min(part.scale for part in decomposed)
    return resampling.on_lattice(joined, scale, any(part.sharp for part in decomposed))


def _mean_inside_pivot(parts: list[GaussianMixture]) -> float:
    total = 0.0
    for part in parts:
        s = 0.5 / part.widths**2
        total -= float(part.amplitudes @ (np.expm1(-s) / s))
    return total


def _sampled(light: GaussianMixture) -> tuple[Array, float]:
    """A light at the lattice's radii, and its ``-dln I / dln R`` at the very centre.

    A decomposition keeps only the total of the light inside its narrowest width, and a gradient weights
    that light up. So it is continued inward from where it can be trusted.
    """
    if not isinstance(light, LatticeMixture):
        return np.einsum("j,ji->i", light.amplitudes, _unit_samples(light.widths.tobytes())), 0.0
    values = light.profile(_RADII)
    narrowest = light.indices <= light.indices[0] + light.per_octave // 2
    if abs(light.amplitudes[narrowest]).sum() < 1e-6 * light.amplitudes.sum():
        return values, 0.0  # a core, however small, that the Gaussians resolve
    start = _TRUSTED * light.scale
    anchors = light.profile(start * np.exp2(np.arange(4)))
    if anchors.min() <= 0:
        return values, 0.0
    depth = np.maximum(np.log2(start / _RADII), -4)
    continued, slope = _continued(anchors, depth)
    return values + erfc(-depth / 0.6) / 2 * (depth > -4) * (continued - values), slope


@functools.lru_cache(maxsize=8)
def _unit_samples(widths: bytes) -> Array:
    """Unit Gaussians at the lattice's radii, cached since a fit seldom varies a light's widths."""
    s = 0.5 * (_RADII / np.frombuffer(widths)[:, None]) ** 2
    return np.where(s < 600, np.exp(-s), 0.0)  # denormal numbers are slow


def _continued(anchors: Array, depth: Array) -> tuple[Array, float]:
    """Extrapolate values an octave apart inward by ``depth`` octaves, and give the limiting slope.

    Exact for a logarithmic cusp, and for a slope that nears its limit as a power of radius: Sersic's.
    """
    steps = -np.diff(anchors)
    if np.ptp(steps) < 1e-3 * steps[0]:
        return anchors[0] + steps[0] * depth, 0.0
    slopes = -np.diff(np.log2(anchors))
    inner, outer = np.diff(slopes)
    ratio = min(inner / outer, 0.97) if abs(outer) > 1e-6 and inner / outer > 0.1 else 0.1
    excess = inner * ratio / (1 - ratio)  # of the first slope over the limit
    limit = slopes[0] - excess
    return anchors[0] * np.exp2(limit * depth + excess * ratio * (1 - ratio**depth) / (1 - ratio)), limit
