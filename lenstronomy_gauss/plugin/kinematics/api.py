"""lenstronomy's ``KinematicsAPI`` and ``TDCosmography``, running on our `Galkin`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from lenstronomy.Analysis import kinematics_api, td_cosmography
from lenstronomy.Analysis.lens_profile import LensProfileAnalysis
from lenstronomy.Analysis.light_profile import LightProfileAnalysis

from ...mixture import Array
from .components import ComponentList, Kwargs, lens_components, light_components
from .distances import Distances
from .galkin import Galkin
from .jeans import JeansModel

_HERNQUIST_RADIUS = 0.551  # lenstronomy's scale radius per half-light radius


class KinematicsAPI(kinematics_api.KinematicsAPI):
    """Velocity dispersions of a lens model, with lenstronomy's arguments and without its refit.

    Each component keeps its own Gaussians and its own axis ratio. The Monte Carlo settings, ``MGE_mass``,
    ``MGE_light``, their ``kwargs_mge_*`` and ``kwargs_numerics_galkin`` are accepted and unused.
    ``kinematics_backend`` only picks the convention of `velocity_dispersion`. ``r_eff``, ``theta_E`` and
    ``gamma`` matter only to ``Hernquist_approx`` and ``analytic_kinematics``, which replace the model as
    they do in lenstronomy.
    """

    def __init__(
        self, z_lens: float, z_source: float, kwargs_model: Kwargs, *args: Any, **kwargs: Any
    ) -> None:
        super().__init__(z_lens, z_source, kwargs_model, *args, **kwargs)
        self._kwargs_model = dict(kwargs_model)
        # Made on first use: TDCosmography may be asked for time delays alone, with any model and no aperture.
        self._galkins: list[Galkin] | None = None

    def velocity_dispersion(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        kwargs_anisotropy: Kwargs,
        r_eff: float | None = None,
        theta_E: float | None = None,
        gamma: float | None = None,
        kappa_ext: float = 0,
        inclination: float = 90.0,
    ) -> Array:
        """The dispersions of all observations in a row, in km/s. ``inclination`` is in degrees.

        As in lenstronomy, there is a value per segment with the "jampy" backend, and one for each whole
        aperture with the "galkin" backend.
        """
        solve = Galkin.dispersion if self.kinematics_backend == "galkin" else Galkin.dispersion_map
        settings = self.jam_model_settings(kwargs_lens, kwargs_lens_light, r_eff, theta_E, gamma)
        return self._observe(solve, settings, kwargs_anisotropy, kappa_ext, inclination=inclination)

    def velocity_dispersion_map(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        kwargs_anisotropy: Kwargs,
        r_eff: float | None = None,
        theta_E: float | None = None,
        gamma: float | None = None,
        kappa_ext: float = 0,
        inclination: float = 90.0,
        supersampling_factor: int | None = None,
        voronoi_bins: Any = None,
    ) -> Array:
        """The dispersion in every segment of every observation, in a row, in km/s."""
        settings = self.jam_model_settings(kwargs_lens, kwargs_lens_light, r_eff, theta_E, gamma)
        options = {"inclination": inclination, "voronoi_bins": voronoi_bins}
        return self._observe(Galkin.dispersion_map, settings, kwargs_anisotropy, kappa_ext, **options)

    def velocity_dispersion_analytical(
        self, theta_E: float, gamma: float, r_eff: float, r_ani: float, kappa_ext: float = 0
    ) -> Array:
        """Each observation's dispersion, in km/s: a power law, Hernquist light, Osipkov-Merritt orbits."""
        model = JeansModel(
            ComponentList("mass", ["EPL"]), ComponentList("light", ["HERNQUIST"]), "OM", "spherical"
        )
        mass, light = _power_law(theta_E, gamma), _hernquist(r_eff)
        values = [galkin.dispersion(mass, light, {"r_ani": r_ani}) for galkin in self._observing(model)]
        return self.transform_kappa_ext(np.array(values), kappa_ext)

    def jam_model_settings(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        r_eff: float | None = None,
        theta_E: float | None = None,
        gamma: float | None = None,
    ) -> tuple[list[Galkin], Sequence[Kwargs], Sequence[Any]]:
        """A `Galkin` for each observation, and the mass and light parameters to call it with."""
        analytic, hernquist = self._analytic_kinematics, self._analytic_kinematics or self._Hernquist_approx
        if self._galkins is None or self._galkins[0]._model.symmetry != self.axial_symmetry:
            selections = self._lens_model_kinematics_bool, self._light_model_kinematics_bool
            mass = (
                ComponentList("mass", ["EPL"])
                if analytic
                else lens_components(self._kwargs_model, selections[0], self.z_d, self.z_s)
            )
            light = (
                ComponentList("light", ["HERNQUIST"])
                if hernquist
                else light_components(self._kwargs_model, selections[1])
            )
            model = JeansModel(mass, light, self._anisotropy_model, self.axial_symmetry)
            self._galkins = self._observing(model)
        if hernquist:
            first = (
                kwargs_lens_light[0] if self._multi_light_profile and kwargs_lens_light else kwargs_lens_light
            )
            center = _center(first, self._light_model_kinematics_bool)
            light_kwargs = _hernquist(self._half_light_radius(first) if r_eff is None else r_eff, **center)
            kwargs_lens_light = (
                [light_kwargs] * len(self._galkins) if self._multi_light_profile else light_kwargs
            )
            if analytic:
                kwargs_lens = _power_law(
                    *self._einstein_radius_and_slope(kwargs_lens, theta_E, gamma), **center
                )
        return self._galkins, kwargs_lens, kwargs_lens_light

    def kinematics_modeling_settings(self, anisotropy_model: str, *args: Any, **kwargs: Any) -> None:
        """Change the anisotropy model and the approximations, with lenstronomy's arguments."""
        super().kinematics_modeling_settings(anisotropy_model, *args, **kwargs)
        self._galkins = None

    # So that help() and inspect show lenstronomy's arguments.
    __init__.__wrapped__ = kinematics_api.KinematicsAPI.__init__  # type: ignore[attr-defined]
    kinematics_modeling_settings.__wrapped__ = (  # type: ignore[attr-defined]
        kinematics_api.KinematicsAPI.kinematics_modeling_settings
    )

    def _observing(self, model: JeansModel) -> list[Galkin]:
        apertures, seeings = self._kwargs_aperture_kin, self._kwargs_psf_kin
        if len(apertures) != len(seeings):
            raise ValueError(f"{len(apertures)} apertures do not match {len(seeings)} seeings")
        distances = Distances.of(self.lensCosmo.dd, self.lensCosmo.ds, self.lensCosmo.dds)
        return [Galkin._of(model, *pair, distances) for pair in zip(apertures, seeings, strict=True)]

    def _observe(
        self, solve: Any, settings: Any, kwargs_anisotropy: Kwargs, kappa_ext: float, **options: Any
    ) -> Array:
        if not np.all(np.less_equal(kappa_ext, 1)):
            raise ValueError(f"kappa_ext must be at most 1, got {kappa_ext}")
        galkins, mass, light = settings
        lights = light if self._multi_light_profile else [light] * len(galkins)
        if len(lights) != len(galkins):
            raise ValueError(f"{len(lights)} light profiles do not match {len(galkins)} observations")
        values = [
            np.ravel(solve(galkin, mass, own, kwargs_anisotropy, **options))
            for galkin, own in zip(galkins, lights, strict=True)
        ]
        return self.transform_kappa_ext(np.concatenate(values), kappa_ext)

    def _half_light_radius(self, kwargs_light: Sequence[Kwargs]) -> float:
        return LightProfileAnalysis(self.LensLightModel).half_light_radius(
            kwargs_light, grid_spacing=0.05, grid_num=200, model_bool_list=self._light_model_kinematics_bool
        )

    def _einstein_radius_and_slope(
        self, kwargs_lens: Sequence[Kwargs], theta_E: float | None, gamma: float | None
    ) -> tuple[float, float]:
        analysis, selection = LensProfileAnalysis(self.LensModel), self._lens_model_kinematics_bool
        if theta_E is None:
            theta_E = analysis.effective_einstein_radius_grid(kwargs_lens, model_bool_list=selection)
        if gamma is None:
            gamma = analysis.profile_slope(kwargs_lens, theta_E, model_list_bool=selection)
        return theta_E, gamma


class TDCosmography(td_cosmography.TDCosmography, KinematicsAPI):
    """lenstronomy's time-delay cosmography, with the kinematics of our `KinematicsAPI`."""


def _power_law(theta_E: float, gamma: float, **center: float) -> list[Kwargs]:
    return [{"theta_E": theta_E, "gamma": gamma, "e1": 0.0, "e2": 0.0, **center}]


def _hernquist(r_eff: float, **center: float) -> list[Kwargs]:
    return [{"amp": 1.0, "Rs": _HERNQUIST_RADIUS * r_eff, **center}]


def _center(kwargs_light: Sequence[Kwargs] | None, selection: Sequence[bool] | None) -> dict[str, float]:
    """The centre of the first selected light model, which its Hernquist stand-in keeps."""
    for i, kwargs in enumerate(kwargs_light or []):
        if selection is None or selection[i]:
            return {key: kwargs[key] for key in ("center_x", "center_y") if key in kwargs}
    return {}
