"""The power-law mass and Hernquist light with which lenstronomy's approximations replace a model."""

import itertools
from collections.abc import Sequence
from typing import Any

from lenstronomy.Analysis.lens_profile import LensProfileAnalysis
from lenstronomy.Analysis.light_profile import LightProfileAnalysis

from ..readers.table import light_reader, mass_reader
from .components import Kwargs

_HERNQUIST_RADIUS = 0.551  # lenstronomy's scale radius per half-light radius
_CENTER = "center_x", "center_y"


def power_law(theta_E: float, gamma: float, **center: float) -> list[Kwargs]:
    return [{"theta_E": theta_E, "gamma": gamma, "e1": 0.0, "e2": 0.0, **center}]


def hernquist(r_eff: float, **center: float) -> list[Kwargs]:
    return [{"amp": 1.0, "Rs": _HERNQUIST_RADIUS * r_eff, **center}]


def galaxy_selection(kind: str, models: Sequence[str], selection: Sequence[bool] | None) -> list[bool]:
    """Whether each "mass" or "light" model is selected, and is neither a sheet, a shear nor the sky."""

    def is_galaxy(model: str) -> bool:
        try:
            return (mass_reader if kind == "mass" else light_reader)(model, {}) is not None
        except (ValueError, TypeError):  # the approximations also accept unsupported models
            return True

    return [(selection is None or bool(selection[i])) and is_galaxy(model) for i, model in enumerate(models)]


def center(kwargs_list: Sequence[Kwargs] | None, selected: Sequence[bool]) -> dict[str, float]:
    """The ``center_x`` and ``center_y`` of the first selected model, where they are given."""
    first: Kwargs = next(itertools.compress(kwargs_list or (), selected), {})
    return {key: first[key] for key in _CENTER if key in first}


def half_light_radius(light_model: Any, kwargs_light: Sequence[Kwargs], selected: list[bool]) -> float:
    """lenstronomy's estimate of the half-light radius, in arcsec, from a grid 10 arcsec wide."""
    origin = dict.fromkeys(_CENTER, 0.0) | center(kwargs_light, selected)
    return LightProfileAnalysis(light_model).half_light_radius(
        kwargs_light, grid_spacing=0.05, grid_num=200, model_bool_list=selected, **origin
    )


def einstein_radius_and_slope(
    lens_model: Any,
    kwargs_lens: Sequence[Kwargs],
    selected: list[bool],
    theta_E: float | None,
    gamma: float | None,
) -> tuple[float, float]:
    """The Einstein radius in arcsec and the slope: as given, or else as lenstronomy estimates them."""
    analysis = LensProfileAnalysis(lens_model)
    origin = dict.fromkeys(_CENTER, 0.0) | center(kwargs_lens, selected)
    if theta_E is None:
        theta_E = analysis.effective_einstein_radius_grid(kwargs_lens, model_bool_list=selected, **origin)
    if gamma is None:
        gamma = analysis.profile_slope(kwargs_lens, theta_E, model_list_bool=selected, **origin)
    return theta_E, gamma
