"""From lenstronomy's model names and keyword arguments to the Gaussians that the Jeans solvers take."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..kinematics.galaxy import Component, ImpossibleModel, PointMass
from . import foreign
from .foreign import Parts
from .registry import lens_profile

Kwargs = Mapping[str, Any]
Reader = Callable[..., Parts]

MASSLESS = ("SHEAR", "SHEAR_GAMMA_PSI", "SHIFT")


def _catalogue(profile: Any, /, **kwargs: Any) -> Parts:
    return [profile.mixture(**kwargs)]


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
    return functools.partial(_catalogue, lens_profile(name))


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


def lens_components(
    kwargs_model: Kwargs, selection: Sequence[bool] | None, z_lens: float, z_source: float
) -> ComponentList:
    """The selected mass models of a lenstronomy ``kwargs_model``, which must lie in the lens plane."""
    models = kwargs_model.get("lens_model_list")
    mass = ComponentList("mass", models, kwargs_model.get("lens_profile_kwargs_list"), selection)
    convention, redshifts = kwargs_model.get("z_source_convention"), kwargs_model.get("lens_redshift_list")
    if convention is not None and not math.isclose(convention, z_source, rel_tol=1e-3):
        raise ValueError(
            f"z_source must be the z_source_convention of the masses, {convention}, got {z_source}"
        )
    if kwargs_model.get("multi_plane") and redshifts is not None:
        for i in mass.readers:
            if abs(redshifts[i] - z_lens) > 0.01:
                raise ValueError(
                    f"{mass.name(i)} lies at redshift {redshifts[i]}, not {z_lens}: "
                    "leave it out with lens_model_kinematics_bool"
                )
    return mass


def light_components(kwargs_model: Kwargs, selection: Sequence[bool] | None) -> ComponentList:
    """The selected lens light models of a lenstronomy ``kwargs_model``."""
    options = kwargs_model.get("lens_light_profile_kwargs_list")
    return ComponentList("light", kwargs_model.get("lens_light_model_list"), options, selection)
