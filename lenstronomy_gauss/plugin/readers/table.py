"""For each of lenstronomy's model names, the function from its parameters to Gaussians."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

from ...decomposition.method import DEFAULT_TOLERANCE
from ...profiles.catalogue import CATALOGUE
from ...profiles.parameters import checked
from ...profiles.radial import GEOMETRY, RadialProfile
from . import foreign
from .foreign import Parts

Kwargs = Mapping[str, Any]
Reader = Callable[..., Parts]

MASSLESS = ("SHEAR", "SHEAR_GAMMA_PSI", "SHIFT")


def _catalogue(profile: RadialProfile, /, **kwargs: Any) -> Parts:
    geometry = [checked(profile.name, key, kwargs.pop(key, 0.0)) for key in GEOMETRY]
    return [profile.mixture(profile.values(kwargs), DEFAULT_TOLERANCE, *geometry)]


def _renamed(reader: Reader, amplitude: str, /, amp: float, **kwargs: Any) -> Parts:
    return reader(**{amplitude: amp}, **kwargs)


def _on_major_axis(reader: Reader, /, **kwargs: Any) -> Parts:
    """Radii measured along the major axis are larger than circularised ones by ``1 / sqrt(q)``."""
    shrink = math.sqrt(foreign.axis_ratio(kwargs.get("e1", 0.0), kwargs.get("e2", 0.0)))
    return reader(
        **{key: shrink * value if key in ("R_sersic", "Rb") else value for key, value in kwargs.items()}
    )


def _round(reader: Reader, /, **kwargs: Any) -> Parts:
    if stray := kwargs.keys() & {"e1", "e2"}:
        raise TypeError(f"this model is round, and takes no {' or '.join(sorted(stray))}")
    return reader(**kwargs)


def _ours(name: str) -> Reader:
    return functools.partial(_catalogue, CATALOGUE[name])


def _as_round(reader: Reader) -> Reader:
    return functools.partial(_round, reader)


def _as_light(reader: Reader, amplitude: str) -> Reader:
    return functools.partial(_renamed, reader, amplitude)


_SERSIC, _NFW, _HERNQUIST = (f"{name}_ELLIPSE_GAUSS_DEC" for name in ("SERSIC", "NFW", "HERNQUIST"))

# Each entry makes its reader on demand, since the catalogue's profiles take time to set up.
_MASS: dict[str, Callable[[], Reader]] = {
    "SIS": lambda: foreign.sis,
    "SIE": lambda: foreign.sie,
    "EPL": lambda: foreign.power_law,
    "EPL_NUMBA": lambda: foreign.power_law,
    "NFW": lambda: _as_round(_ours(_NFW)),
    "NFW_ELLIPSE_CSE": lambda: _ours(_NFW),
    "HERNQUIST": lambda: _as_round(_ours(_HERNQUIST)),
    "CHAMELEON": lambda: foreign.chameleon,
    "DOUBLE_CHAMELEON": lambda: foreign.double_chameleon,
    "MULTI_GAUSSIAN": lambda: _as_round(foreign.gaussians),
    "POINT_MASS": lambda: foreign.point_mass,
    "POINT_MASS_LOG_SCALED": lambda: foreign.log_point_mass,
}
_LIGHT: dict[str, Callable[[], Reader]] = {
    "SERSIC": lambda: _as_light(_as_round(_ours(_SERSIC)), "k_eff"),
    "SERSIC_ELLIPSE": lambda: _as_light(_ours(_SERSIC), "k_eff"),
    "CORE_SERSIC": lambda: foreign.core_sersic,
    "HERNQUIST": lambda: _as_light(_as_round(_ours(_HERNQUIST)), "sigma0"),
    "HERNQUIST_ELLIPSE": lambda: _as_light(_ours(_HERNQUIST), "sigma0"),
    "CHAMELEON": lambda: _as_light(foreign.chameleon, "alpha_1"),
    "DOUBLE_CHAMELEON": lambda: _as_light(foreign.double_chameleon, "alpha_1"),
    "GAUSSIAN": lambda: _as_round(foreign.gaussians),
    "GAUSSIAN_ELLIPSE": lambda: foreign.gaussians,
    "MULTI_GAUSSIAN": lambda: _as_round(foreign.gaussians),
    "MULTI_GAUSSIAN_ELLIPSE": lambda: foreign.gaussians,
}


def mass_reader(model: str, options: Kwargs) -> Reader | None:
    if model in MASSLESS:
        return None
    if model not in _MASS:
        raise ValueError(
            f"the mass model {model!r} has no kinematics. Those that do are the models of lenstronomy_gauss "
            f"and {', '.join(_MASS)}; {', '.join(MASSLESS)} carry no mass. Leave the others out, for "
            "instance with lens_model_kinematics_bool."
        )
    return _MASS[model]()


def light_reader(model: str, options: Kwargs) -> Reader | None:
    if model == "UNIFORM":
        return None
    if model in ("MGE_SET", "MGE_SET_ELLIPSE"):
        if "n_comp" not in options:
            raise ValueError(f"the light model {model!r} needs the profile option n_comp")
        reader = functools.partial(foreign.gaussian_set, int(options["n_comp"]))
        return _as_round(reader) if model == "MGE_SET" else reader
    if model not in _LIGHT:
        raise ValueError(
            f"the light model {model!r} cannot trace kinematics. Those that can are {', '.join(_LIGHT)}. "
            "Leave the others out, for instance with light_model_kinematics_bool."
        )
    if "SERSIC" in model and options.get("sersic_major_axis"):
        return functools.partial(_on_major_axis, _LIGHT[model]())
    return _LIGHT[model]()
