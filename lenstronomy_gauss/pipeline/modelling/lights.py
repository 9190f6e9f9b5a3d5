"""The galaxies that the search has found in a band, as lenstronomy's lens light models."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...imaging.galaxy import Lights
from ...mixture import GaussianMixture
from ..components.light import BEYOND, INSIDE, LIGHT, gaussian_set
from ..reading.band import Band

_NEGLIGIBLE, _FEWEST = 0.01, 3  # of a light's flux, in one of its Gaussians; and the number that it keeps
_FLATTEST = 0.7  # in e1 and e2


class LightModel(NamedTuple):
    """One lens light model, with its band's index. It ``is_own`` if it is a part of the lens galaxy."""

    band: int
    is_own: bool
    model: str
    options: dict[str, Any]
    parameters: dict[str, Any]


def light_models(index: int, band: Band, lights: Lights, with_wings: bool) -> list[LightModel]:
    """The band's galaxy, its sky, any disc, and its neighbours. Stars need a light ``with_wings``."""

    def model(light: GaussianMixture, is_own: bool, count: int, widths: dict[str, float]) -> LightModel:
        ellipse = {name: (float(getattr(light, name)), -_FLATTEST, _FLATTEST) for name in ("e1", "e2")}
        ellipse |= {name: _within(getattr(light, name), 1) for name in ("center_x", "center_y")}
        return LightModel(index, is_own, LIGHT, {"n_comp": count}, widths | ellipse)

    count, narrowest = INSIDE + BEYOND * with_wings, float(lights.main.widths[0])
    main = model(lights.main, True, count, gaussian_set(narrowest, _half_side(band), count))
    discs, neighbours = (
        [model(each, is_own, len(each), _widths(each)) for each in map(lit_gaussians, parts)]
        for parts, is_own in ((lights.own[1:], True), (lights.neighbours, False))
    )
    return [main, LightModel(index, False, "UNIFORM", {}, {}), *discs, *neighbours]


def free_ellipse(band: Band) -> dict[str, Any]:
    """The start and limits of an ellipse that may lie anywhere in the band."""
    (x, y), reach = band.angles(np.full(2, (len(band.image) - 1) / 2)), _half_side(band)
    return {
        "e1": (0.0, -0.6, 0.6),
        "e2": (0.0, -0.6, 0.6),
        "center_x": _within(x, reach),
        "center_y": _within(y, reach),
    }


def lit_gaussians(light: GaussianMixture) -> GaussianMixture:
    """The light without the dark Gaussians at either end, and with a little flux in any between."""
    least = _NEGLIGIBLE * light.masses.sum()
    lit = np.flatnonzero(light.masses >= least)
    first = max(min(lit[0], lit[-1] + 1 - _FEWEST), 0)
    kept = slice(first, max(lit[-1] + 1, first + _FEWEST))
    amplitudes = np.maximum(light.amplitudes, least / (2 * np.pi * light.widths**2))
    return replace(light, amplitudes=amplitudes[kept], widths=light.widths[kept])


def _widths(light: GaussianMixture) -> dict[str, float]:
    return {"sigma_min": float(light.widths[0]), "sigma_width": float(np.ptp(light.widths))}


def _within(start: float, reach: float) -> tuple[float, float, float]:
    return start, start - reach, start + reach


def _half_side(band: Band) -> float:
    return len(band.image) * band.pixel_scale / 2
