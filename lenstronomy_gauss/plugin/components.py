"""From lenstronomy's model names and keyword arguments to the Gaussians that the Jeans solvers take."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from lenstronomy.LensModel.Profiles.sersic_utils import SersicUtil

from ..decomposition import decompose
from ..kinematics.galaxy import Component, ImpossibleModel, PointMass
from ..mixture import MAX_ELLIPTICITY, Array, GaussianMixture, LatticeMixture
from .registry import lens_profile

Kwargs = Mapping[str, Any]
Parts = list[GaussianMixture | PointMass]
Reader = Callable[..., Parts]

# Power laws and Chameleons have Gaussian spectra in closed form, which these widths sample.
_INDICES = np.arange(-30 * 4, 24 * 4 + 1)
_WIDTHS, _STEP = np.exp2(_INDICES / 4), math.log(2) / 4

MASSLESS = ("SHEAR", "SHEAR_GAMMA_PSI", "SHIFT")


def _require(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be positive and finite, got {value}")


def _finite(**values: float) -> None:
    for name, value in values.items():
        if not math.isfinite(value):
            raise ValueError(f"{name} must be finite, got {value}")


def _axis_ratio(e1: float, e2: float) -> float:
    modulus = min(math.hypot(e1, e2), MAX_ELLIPTICITY)
    return (1 - modulus) / (1 + modulus)


def _power_law(
    theta_E: float, gamma: float, e1: float, e2: float, center_x: float = 0, center_y: float = 0
) -> Parts:
    """``(3 - gamma) / 2 (theta_E / R)**(gamma - 1)``."""
    _finite(theta_E=theta_E, gamma=gamma, e1=e1, e2=e2, center_x=center_x, center_y=center_y)
    if theta_E < 0:
        raise ImpossibleModel(f"theta_E must not be negative, got {theta_E}")
    if not 1 < gamma < 3:
        raise ImpossibleModel(f"gamma must lie between 1 and 3, got {gamma}")
    t = gamma - 1
    amplitudes = (2 - t) * _STEP / math.gamma(t / 2) * (theta_E / math.sqrt(2) / _WIDTHS) ** t
    amplitudes[0] /= -math.expm1((t - 2) * _STEP)  # the mass of all narrower Gaussians
    amplitudes[-1] /= -math.expm1(-t * _STEP)  # the convergence of all wider ones
    return [LatticeMixture(amplitudes, _INDICES, 4, 1.0, e1, e2, center_x, center_y)]


def _sie(theta_E: float, e1: float, e2: float, center_x: float = 0, center_y: float = 0) -> Parts:
    return _power_law(theta_E, 2.0, e1, e2, center_x, center_y)


def _sis(theta_E: float, center_x: float = 0, center_y: float = 0) -> Parts:
    return _power_law(theta_E, 2.0, 0.0, 0.0, center_x, center_y)


def _chameleon(
    alpha_1: float, w_c: float, w_t: float, e1: float, e2: float, center_x: float = 0, center_y: float = 0
) -> Parts:
    """The difference of two ``1 / sqrt(R**2 + s**2)``, with ``s = 2 w / (1 + q)``.

    ``alpha_1`` is the deflection at 1 arcsec when round. As in lenstronomy, ``w_t < w_c`` is empty.
    """
    _finite(amplitude=alpha_1, w_c=w_c, w_t=w_t, e1=e1, e2=e2, center_x=center_x, center_y=center_y)
    if w_c < 0 or w_c == w_t:
        raise ImpossibleModel(f"w_c must not be negative or equal to w_t, got {w_c} and {w_t}")
    if w_t < w_c:
        return []
    deflection = (w_t - w_c) * (1 - (w_t + w_c) / (math.hypot(1, w_c) + math.hypot(1, w_t)))
    rates = 2 / ((1 + _axis_ratio(e1, e2)) * _WIDTHS) ** 2
    spectrum = np.exp(-rates * w_c**2) * -np.expm1(-rates * (w_t**2 - w_c**2)) / _WIDTHS
    amplitudes = alpha_1 / deflection * _STEP / math.sqrt(2 * math.pi) * spectrum
    return [LatticeMixture(amplitudes, _INDICES, 4, 1.0, e1, e2, center_x, center_y)]


def _double_chameleon(
    alpha_1: float,
    ratio: float,
    w_c1: float,
    w_t1: float,
    e11: float,
    e21: float,
    w_c2: float,
    w_t2: float,
    e12: float,
    e22: float,
    center_x: float = 0,
    center_y: float = 0,
) -> Parts:
    _require(ratio=ratio)
    first = _chameleon(alpha_1 * ratio / (1 + ratio), w_c1, w_t1, e11, e21, center_x, center_y)
    return first + _chameleon(alpha_1 / (1 + ratio), w_c2, w_t2, e12, e22, center_x, center_y)


def _gaussians(
    amp: Any,
    sigma: Any,
    e1: Any = 0.0,
    e2: Any = 0.0,
    center_x: float = 0,
    center_y: float = 0,
    scale_factor: float = 1,
) -> Parts:
    """Gaussians whose integrals are ``amp``."""
    masses = GaussianMixture(amp, sigma)  # checks the lengths before they can broadcast
    amplitudes = scale_factor * masses.amplitudes / (2 * np.pi * masses.widths**2)
    return [GaussianMixture(amplitudes, masses.widths, e1, e2, center_x, center_y)]


def _point_mass(theta_E: float, center_x: float = 0, center_y: float = 0) -> Parts:
    _finite(theta_E=theta_E, center_x=center_x, center_y=center_y)
    return [PointMass("", math.pi * theta_E**2, center_x, center_y)]


def _log_point_mass(log10_theta_E: float, center_x: float = 0, center_y: float = 0) -> Parts:
    return _point_mass(10.0**log10_theta_E, center_x, center_y)


def _core_sersic(
    amp: float,
    R_sersic: float,
    Rb: float,
    n_sersic: float,
    gamma: float,
    e1: float,
    e2: float,
    center_x: float = 0,
    center_y: float = 0,
    alpha: float = 3.0,
) -> Parts:
    """A Sersic profile that turns into the power law ``R**-gamma`` inside ``Rb``."""
    _require(R_sersic=R_sersic, n_sersic=n_sersic, alpha=alpha)
    _finite(amp=amp, Rb=Rb, gamma=gamma, e1=e1, e2=e2, center_x=center_x, center_y=center_y)
    if Rb < 0 or not 0 <= gamma < 2:
        raise ImpossibleModel(f"Rb must not be negative and gamma must lie in [0, 2), got {Rb} and {gamma}")
    b = float(SersicUtil.b_n(n_sersic))

    def brightness(R: Array) -> Array:
        softened = R * (1 + (Rb / R) ** alpha) ** (1 / alpha)
        return (softened / R) ** gamma * np.exp(-b * ((softened / R_sersic) ** (1 / n_sersic) - 1))

    m = decompose(brightness, R_sersic, tolerance=1e-5)
    geometry = e1, e2, center_x, center_y
    if isinstance(m, LatticeMixture):
        return [LatticeMixture(amp * m.amplitudes, m.indices, m.per_octave, m.scale, *geometry)]
    return [GaussianMixture(amp * m.amplitudes, m.widths, *geometry)]


def _catalogue(profile: Any, /, **kwargs: Any) -> Parts:
    return [profile.mixture(**kwargs)]


def _renamed(reader: Reader, amplitude: str, /, amp: float, **kwargs: Any) -> Parts:
    return reader(**{amplitude: amp}, **kwargs)


def _on_major_axis(reader: Reader, /, **kwargs: Any) -> Parts:
    """Radii measured along the major axis are larger than circularised ones by ``1 / sqrt(q)``."""
    shrink = math.sqrt(_axis_ratio(kwargs.get("e1", 0.0), kwargs.get("e2", 0.0)))
    return reader(
        **{key: shrink * value if key in ("R_sersic", "Rb") else value for key, value in kwargs.items()}
    )


def _round(reader: Reader, /, **kwargs: Any) -> Parts:
    if stray := kwargs.keys() & {"e1", "e2"}:
        raise TypeError(f"this model is round, and takes no {' or '.join(sorted(stray))}")
    return reader(**kwargs)


def _ours(name: str) -> Reader:
    return functools.partial(_catalogue, lens_profile(name))


def _as_round(reader: Reader) -> Reader:
    return functools.partial(_round, reader)


def _as_light(reader: Reader, amplitude: str) -> Reader:
    return functools.partial(_renamed, reader, amplitude)


_SERSIC, _NFW, _HERNQUIST = (f"{name}_ELLIPSE_GAUSS_DEC" for name in ("SERSIC", "NFW", "HERNQUIST"))

# Each entry makes its reader on demand, since the catalogue's profiles take time to set up.
_MASS: dict[str, Callable[[], Reader]] = {
    "SIS": lambda: _sis,
    "SIE": lambda: _sie,
    "EPL": lambda: _power_law,
    "EPL_NUMBA": lambda: _power_law,
    "NFW": lambda: _as_round(_ours(_NFW)),
    "NFW_ELLIPSE_CSE": lambda: _ours(_NFW),
    "HERNQUIST": lambda: _as_round(_ours(_HERNQUIST)),
    "CHAMELEON": lambda: _chameleon,
    "DOUBLE_CHAMELEON": lambda: _double_chameleon,
    "MULTI_GAUSSIAN": lambda: _as_round(_gaussians),
    "POINT_MASS": lambda: _point_mass,
    "POINT_MASS_LOG_SCALED": lambda: _log_point_mass,
}
_LIGHT: dict[str, Callable[[], Reader]] = {
    "SERSIC": lambda: _as_light(_as_round(_ours(_SERSIC)), "k_eff"),
    "SERSIC_ELLIPSE": lambda: _as_light(_ours(_SERSIC), "k_eff"),
    "CORE_SERSIC": lambda: _core_sersic,
    "HERNQUIST": lambda: _as_light(_as_round(_ours(_HERNQUIST)), "sigma0"),
    "HERNQUIST_ELLIPSE": lambda: _as_light(_ours(_HERNQUIST), "sigma0"),
    "CHAMELEON": lambda: _as_light(_chameleon, "alpha_1"),
    "DOUBLE_CHAMELEON": lambda: _as_light(_double_chameleon, "alpha_1"),
    "GAUSSIAN": lambda: _as_round(_gaussians),
    "GAUSSIAN_ELLIPSE": lambda: _gaussians,
    "MULTI_GAUSSIAN": lambda: _as_round(_gaussians),
    "MULTI_GAUSSIAN_ELLIPSE": lambda: _gaussians,
}


def _mass_reader(model: str, options: Kwargs) -> Reader | None:
    if model in MASSLESS:
        return None
    profile = lens_profile(model, dict(options) or None)
    if profile is not None:
        return functools.partial(_catalogue, profile)
    if model not in _MASS:
        raise ValueError(
            f"the mass model {model!r} has no kinematics. Those that do are the models of lenstronomy_gauss "
            f"and {', '.join(_MASS)}; {', '.join(MASSLESS)} carry no mass. Leave the others out, for "
            "instance with lens_model_kinematics_bool."
        )
    return _MASS[model]()


def _light_reader(model: str, options: Kwargs) -> Reader:
    if model not in _LIGHT:
        raise ValueError(
            f"the light model {model!r} cannot trace kinematics. Those that can are {', '.join(_LIGHT)}. "
            "Leave the others out, for instance with light_model_kinematics_bool."
        )
    if "SERSIC" in model and options.get("sersic_major_axis"):
        return functools.partial(_on_major_axis, _LIGHT[model]())
    return _LIGHT[model]()


class ComponentList:
    """A list of lenstronomy models, of which some may be left out.

    Parameters
    ----------
    kind
        "mass" or "light".
    models
        lenstronomy's model names.
    options
        Each model's constructor arguments, as in lenstronomy's ``profile_kwargs_list``.
    selection
        Whether each model takes part. By default all do.
    """

    def __init__(
        self,
        kind: str,
        models: Sequence[str] | None,
        options: Sequence[Kwargs | None] | None = None,
        selection: Sequence[bool] | None = None,
    ) -> None:
        if models is None or isinstance(models, str):
            raise ValueError(f"kinematics need a list of {kind} models, got {models!r}")
        self.kind, self.models = kind, list(models)
        for what, values in (("profile options", options), ("selection flags", selection)):
            if values is not None and len(values) != len(models):
                raise ValueError(
                    f"{len(values)} {what} do not match the {len(models)} {kind} models {models}"
                )
        self.readers: dict[int, Reader] = {}
        self._frozen: tuple[list[Component], list[PointMass]] | None = None
        for i, model in enumerate(models):
            if selection is None or selection[i]:
                make = _mass_reader if kind == "mass" else _light_reader
                reader = make(model, (options[i] if options is not None else None) or {})
                if reader is not None:
                    self.readers[i] = reader
        if kind == "light" and not self.readers:
            raise ValueError("kinematics need at least one light model")

    def name(self, i: int) -> str:
        return f"{self.kind} component {i} ({self.models[i]})"

    def freeze(self, kwargs_list: Sequence[Kwargs]) -> None:
        """Fix the parameters: `read` ignores its argument from now on."""
        self._frozen = self.read(kwargs_list)

    def read(self, kwargs_list: Sequence[Kwargs]) -> tuple[list[Component], list[PointMass]]:
        """The mixtures and the point masses, given one dictionary per model, selected or not."""
        if self._frozen is not None:
            return self._frozen
        if isinstance(kwargs_list, dict) or len(kwargs_list) != len(self.models):
            raise ValueError(f"the {self.kind} models {self.models} need a list with one dictionary each")
        components, points = [], []
        for i, reader in self.readers.items():
            name = self.name(i)
            try:
                parts = reader(**kwargs_list[i])
            except (ImpossibleModel, ValueError, TypeError) as error:
                kind = next(k for k in (ImpossibleModel, ValueError, TypeError) if isinstance(error, k))
                raise kind(f"{name}: {error}") from error
            for part in parts:
                if isinstance(part, PointMass):
                    points.append(part._replace(name=name))
                else:
                    components.append(Component(name, part))
        return components, points
