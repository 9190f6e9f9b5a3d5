"""The galaxies that the search has found in a band, as lenstronomy's lens light models."""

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
    discs = [model(each, True, *_lit_gaussians(each)) for each in lights.own[1:]]
    neighbours = [model(each, False, *_lit_gaussians(each)) for each in lights.neighbours]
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


def _lit_gaussians(light: GaussianMixture) -> tuple[int, dict[str, float]]:
    """The number and the range of widths of a light's Gaussians, without the dark ones at either end."""
    lit = np.flatnonzero(light.masses >= _NEGLIGIBLE * light.masses.sum())
    first = max(min(lit[0], lit[-1] + 1 - _FEWEST), 0)
    widths = light.widths[first : max(lit[-1] + 1, first + _FEWEST)].tolist()
    return len(widths), {"sigma_min": widths[0], "sigma_width": widths[-1] - widths[0]}


def _within(start: float, reach: float) -> tuple[float, float, float]:
    return start, start - reach, start + reach


def _half_side(band: Band) -> float:
    return len(band.image) * band.pixel_scale / 2
