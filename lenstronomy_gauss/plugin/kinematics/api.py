"""lenstronomy's ``KinematicsAPI`` and ``TDCosmography``, running on our `Galkin`."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from astropy.cosmology import default_cosmology
from lenstronomy.Analysis import kinematics_api, td_cosmography
from lenstronomy.Analysis.lens_profile import LensProfileAnalysis
from lenstronomy.Analysis.light_profile import LightProfileAnalysis

from ...mixture import Array
from . import released
from .components import Kwargs, lens_components
from .galkin import Galkin
from .pickling import PickledAsArguments, State, catalogue_of, copied

_CONSTRUCTOR = inspect.signature(kinematics_api.KinematicsAPI.__init__)
_HERNQUIST_RADIUS = 0.551  # lenstronomy's scale radius per half-light radius


class KinematicsAPI(kinematics_api.KinematicsAPI, PickledAsArguments):
    """Velocity dispersions of a lens model, with lenstronomy's arguments and without its refit.

    Each component keeps its own Gaussians and its own axis ratio. The Monte Carlo settings, ``MGE_mass``,
    ``MGE_light``, their ``kwargs_mge_*`` and ``kwargs_numerics_galkin`` are accepted and unused.
    ``kinematics_backend`` only picks the convention of `velocity_dispersion`. ``r_eff``, ``theta_E`` and
    ``gamma`` matter only to ``Hernquist_approx`` and ``analytic_kinematics``, which replace the model as
    they do in lenstronomy.
    """

    _SET_FIRST: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self, z_lens: float, z_source: float, kwargs_model: Kwargs, *args: Any, **kwargs: Any
    ) -> None:
        before = {name: value for name, value in vars(self).items() if name not in self._SET_FIRST}
        arguments = copied(
            _CONSTRUCTOR.bind(self, z_lens, z_source, kwargs_model, *args, **kwargs).arguments
            | {"self": None}
        )
        del arguments["self"]
        if arguments.get("cosmo") is None:
            arguments["cosmo"] = default_cosmology.get()
        super().__init__(**arguments)
        self._kwargs_model = arguments["kwargs_model"]
        # Made on first use: TDCosmography may be asked for time delays alone, with any model and no aperture.
        self._galkins: dict[Any, list[Galkin]] = {}
        self._planes = self.LensModel.z_source, self.LensModel.cosmo
        self._remember(arguments, self._lens_model_list, before)

    _migrated = staticmethod(released.kinematics_api)

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if any(name in self._as_built for name in self._changed_attributes()):
            self._galkins = self._as_built["_galkins"] = {}  # those of the other copies may not fit

    def _changed_attributes(self) -> State:
        changed = super()._changed_attributes()
        if (self.LensModel.z_source, id(self.LensModel.cosmo)) != (self._planes[0], id(self._planes[1])):
            # The lens model was changed in place, so it travels whole, with all that refers to it.
            changed |= {
                name: getattr(self, name) for name in ("LensModel", "PointSource", "_lensMassProfile")
            }
        return changed

    def _parts_for_a_copy(self) -> State:
        # lenstronomy's models keep state, so copies cannot share them.
        shared = self._arguments["cosmo"], self._planes[1], self.lensCosmo, self._galkins
        return copy.deepcopy(self._as_built, {id(part): part for part in shared})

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
        mass, light = _power_law(theta_E, gamma), _hernquist(r_eff)
        values = [
            galkin.dispersion(mass, light, {"r_ani": r_ani})
            for galkin in self._observing(True, True, "OM", "spherical")
        ]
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
        galkins = self._observing(analytic, hernquist, self._anisotropy_model, self.axial_symmetry)
        if hernquist:
            first = (
                kwargs_lens_light[0] if self._multi_light_profile and kwargs_lens_light else kwargs_lens_light
            )
            center = _center(first, self._light_model_kinematics_bool)
            light_kwargs = _hernquist(self._half_light_radius(first) if r_eff is None else r_eff, **center)
            kwargs_lens_light = [light_kwargs] * len(galkins) if self._multi_light_profile else light_kwargs
            if analytic:
                kwargs_lens = _power_law(
                    *self._einstein_radius_and_slope(kwargs_lens, theta_E, gamma), **center
                )
        return galkins, kwargs_lens, kwargs_lens_light

    # So that help() and inspect show lenstronomy's arguments.
    __init__.__wrapped__ = kinematics_api.KinematicsAPI.__init__  # type: ignore[attr-defined]

    def _observing(self, analytic: bool, hernquist: bool, anisotropy: str, symmetry: str) -> list[Galkin]:
        key = analytic, hernquist, anisotropy, symmetry
        if key in self._galkins:
            return self._galkins[key]
        apertures, seeings, given = self._kwargs_aperture_kin, self._kwargs_psf_kin, self._kwargs_model
        if len(apertures) != len(seeings):
            raise ValueError(f"{len(apertures)} apertures do not match {len(seeings)} seeings")
        model: State = {"mass_profile_list": ["EPL"], "light_profile_list": ["HERNQUIST"]}
        model.update(anisotropy_model=anisotropy, symmetry=symmetry)
        if not hernquist:
            model.update(
                light_profile_list=given.get("lens_light_model_list"),
                lens_light_profile_kwargs_list=given.get("lens_light_profile_kwargs_list"),
                light_model_kinematics_bool=self._light_model_kinematics_bool,
            )
        with catalogue_of({} if analytic else self._profiles):
            if not analytic:
                lens_components(given, self._lens_model_kinematics_bool, self.z_d, self.z_s)
                model.update(
                    mass_profile_list=given.get("lens_model_list"),
                    lens_profile_kwargs_list=given.get("lens_profile_kwargs_list"),
                    lens_model_kinematics_bool=self._lens_model_kinematics_bool,
                )
            self._galkins[key] = [
                Galkin(model, *pair, self._kwargs_cosmo) for pair in zip(apertures, seeings, strict=True)
            ]
        return self._galkins[key]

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

    _SET_FIRST = "_z_lens", "_z_source", "_cosmo_fiducial", "_lens_cosmo"

    @classmethod
    def _from_arguments(cls, arguments: State) -> Any:
        return cls(cosmo_fiducial=arguments.pop("cosmo"), **arguments)


KinematicsAPI._built_by, TDCosmography._built_by = KinematicsAPI, TDCosmography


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
