"""The power law and the Hernquist light that lenstronomy's approximations put in place of a model."""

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


def of_the_galaxy(kind: str, models: Sequence[str], selection: Sequence[bool] | None) -> list[bool]:
    """Whether each "mass" or "light" model is selected, and is neither a sheet, a shear nor the sky."""

    def counts(model: str) -> bool:
        try:
            return (mass_reader if kind == "mass" else light_reader)(model, {}) is not None
        except (ValueError, TypeError):  # an approximation also stands in for what cannot be read
            return True

    return [(selection is None or bool(selection[i])) and counts(model) for i, model in enumerate(models)]


def center(kwargs_list: Sequence[Kwargs] | None, chosen: Sequence[bool]) -> dict[str, float]:
    """The centre of the first chosen model, as far as it is given."""
    first: Kwargs = next(
        (kwargs for kwargs, used in zip(kwargs_list or (), chosen, strict=False) if used), {}
    )
    return {key: first[key] for key in _CENTER if key in first}


def half_light_radius(light_model: Any, kwargs_light: Sequence[Kwargs], chosen: list[bool]) -> float:
    """lenstronomy's estimate, in arcsec, from a square of 10 arcsec."""
    origin = dict.fromkeys(_CENTER, 0.0) | center(kwargs_light, chosen)
    return LightProfileAnalysis(light_model).half_light_radius(
        kwargs_light, grid_spacing=0.05, grid_num=200, model_bool_list=chosen, **origin
    )


def einstein_radius_and_slope(
    lens_model: Any,
    kwargs_lens: Sequence[Kwargs],
    chosen: list[bool],
    theta_E: float | None,
    gamma: float | None,
) -> tuple[float, float]:
    """Those given, or else lenstronomy's estimates."""
    analysis, origin = (
        LensProfileAnalysis(lens_model),
        dict.fromkeys(_CENTER, 0.0) | center(kwargs_lens, chosen),
    )
    if theta_E is None:
        theta_E = analysis.effective_einstein_radius_grid(kwargs_lens, model_bool_list=chosen, **origin)
    if gamma is None:
        gamma = analysis.profile_slope(kwargs_lens, theta_E, model_list_bool=chosen, **origin)
    return theta_E, gamma
