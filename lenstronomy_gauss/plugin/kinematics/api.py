"""lenstronomy's ``KinematicsAPI`` and ``TDCosmography``, computed with this package's `Galkin`."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from lenstronomy.Analysis import kinematics_api, td_cosmography
from lenstronomy.Util import constants

from ...diagnostics import warn
from ...kinematics.galaxy import Galaxy
from ...kinematics.jeans.solver import Solver
from ...mixture import Array
from ...units import plain, takes_quantities
from . import approximations, migrations
from . import kwargs_model as fit
from .components import Kwargs
from .distances import Distances
from .galkin import Galkin
from .notices import Notices
from .pickling import PickledAsArguments, State, catalogue_of, copied
from .sheets import effective_kappa_ext

_BASE = kinematics_api.KinematicsAPI
_CONSTRUCTOR, _SETTINGS = map(inspect.signature, (_BASE.__init__, _BASE.kinematics_modeling_settings))
# Not passed to lenstronomy, which would validate them against Gaussian fits that this package does not make.
_UNCHECKED = {"analytic_kinematics": False, "Hernquist_approx": False, "MGE_light": None, "MGE_mass": None}


class KinematicsAPI(kinematics_api.KinematicsAPI, PickledAsArguments):
    """Velocity dispersions of a fitted lens model. It takes lenstronomy's arguments, and ``shape``.

    No multi-Gaussian expansion is fitted: each component keeps its own Gaussians and its own axis ratio.

    Parameters
    ----------
    z_lens, z_source
        The redshifts.
    kwargs_model
        The fit's ``kwargs_model``.
    kwargs_aperture, kwargs_seeing
        lenstronomy's descriptions of the aperture and the seeing, in arcsec.
    anisotropy_model
        "isotropic", "radial", "const", "OM", "GOM", "Colin" or "logistic".
    cosmo
        An astropy cosmology. By default that of ``kwargs_model``, or else astropy's default.
    lens_model_kinematics_bool, light_model_kinematics_bool
        Whether each model is part of the galaxy. By default all are.
    multi_observations, multi_light_profile
        If true, the aperture and the seeing, or the light, are lists with an entry for each
        observation. Both are false by default.
    Hernquist_approx, analytic_kinematics
        If true, replace the light, or the light and the mass, as lenstronomy does. Mass sheets, shears and
        the sky background are excluded when their radii are estimated. Both are false by default.
    kinematics_backend
        "jampy" (the default) or "galkin". It does not choose the solver, only what
        `velocity_dispersion` returns.
    axial_symmetry, shape
        "spherical" (the default), "axi_cyl" or "axi_sph"; and for the last two, "oblate" or
        "prolate".
    MGE_mass, MGE_light, kwargs_mge_mass, kwargs_mge_light
        Unused, since no multi-Gaussian expansion is fitted.
    kwargs_numerics_galkin, kwargs_numerics_jampy, sampling_number, num_kin_sampling, num_psf_sampling
        Unused: the solvers choose their own grids, and use no Monte Carlo sampling.
    """

    _SET_FIRST: ClassVar[tuple[str, ...]] = ()
    """The attributes that lenstronomy's subclass sets before it calls this constructor."""
    _needs_every_segment = True
    """If false, `velocity_dispersion_map` gives NaN for a negative second moment, and does not raise."""

    def __init__(
        self,
        z_lens: float,
        z_source: float,
        kwargs_model: Kwargs,
        *args: Any,
        shape: str = "oblate",
        **kwargs: Any,
    ) -> None:
        before = {name: value for name, value in vars(self).items() if name not in self._SET_FIRST}
        given = _CONSTRUCTOR.bind(None, z_lens, z_source, kwargs_model, *args, **kwargs).arguments
        arguments = copied(plain("", given))
        del arguments["self"]
        if arguments.get("cosmo") is None:
            arguments["cosmo"] = fit.default_cosmology_of(kwargs_model)
            if kwargs_model.get("cosmology_sampling"):
                warn("the fit has cosmology_sampling, but these dispersions use the default: give cosmo")
        super().__init__(**arguments | _UNCHECKED)
        self.__dict__.update(
            {f"_{name}": arguments[name] for name in _UNCHECKED if arguments.get(name) is not None}
        )
        self.shape = Solver("isotropic", self.axial_symmetry, shape).shape
        self._kwargs_model, self._notices = arguments["kwargs_model"], Notices()
        # Made on first use: TDCosmography may be asked for time delays alone, with any model and no aperture.
        self._galkins: dict[Any, list[Galkin]] = {}
        self._planes = self.LensModel.z_source, self.LensModel.cosmo
        self._remember(arguments | {"shape": shape}, self._lens_model_list, before)

    def kinematics_modeling_settings(self, anisotropy_model: str, *args: Any, **kwargs: Any) -> None:
        """Change the anisotropy model and the approximations, with lenstronomy's arguments."""
        bound = _SETTINGS.bind(None, anisotropy_model, *args, **kwargs)
        bound.apply_defaults()
        settings = copied(bound.arguments)
        del settings["self"]
        changed = {f"_{name}": value for name, value in settings.items()}
        changed.update(_arguments=self._arguments | settings, _galkins={})
        self.__dict__.update(changed)
        self._as_built = self._as_built | changed

    # So that help() and inspect show lenstronomy's arguments.
    __init__.__wrapped__ = _BASE.__init__  # type: ignore[attr-defined]
    kinematics_modeling_settings.__wrapped__ = _BASE.kinematics_modeling_settings  # type: ignore[attr-defined]

    @takes_quantities
    def velocity_dispersion(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        kwargs_anisotropy: Kwargs,
        r_eff: float | None = None,
        theta_E: float | None = None,
        gamma: float | None = None,
        kappa_ext: float = 0,
        inclination: float | None = 90.0,
    ) -> Array:
        """The velocity dispersions of all observations, concatenated, in km/s.

        As in lenstronomy, there is a value per segment with the "jampy" backend, and one for each whole
        aperture with the "galkin" backend.

        Parameters
        ----------
        kwargs_lens, kwargs_lens_light
            The fit's lists of parameters.
        kwargs_anisotropy
            The anisotropy model's parameters; radii are in arcsec.
        r_eff, theta_E, gamma
            The half-light and Einstein radii, in arcsec, and the slope. Only ``Hernquist_approx`` and
            ``analytic_kinematics`` use them, and estimate any that is not given.
        kappa_ext
            An external convergence that is not included in the lens model.
        inclination
            The inclination of the symmetry axis, in degrees; 90 is edge-on.
        """
        integrated = self.kinematics_backend == "galkin"
        pairs = self._galaxies(kwargs_lens, kwargs_lens_light, r_eff, theta_E, gamma, integrated)
        values = [
            galkin._dispersion(galaxy, kwargs_anisotropy, inclination)
            if integrated
            else galkin._map(galaxy, kwargs_anisotropy, inclination, None)
            for galkin, galaxy in pairs
        ]
        return self._concatenated(values, self._kappa_ext(kappa_ext, kwargs_lens, theta_E))

    @takes_quantities
    def velocity_dispersion_map(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        kwargs_anisotropy: Kwargs,
        r_eff: float | None = None,
        theta_E: float | None = None,
        gamma: float | None = None,
        kappa_ext: float = 0,
        inclination: float | None = 90.0,
        supersampling_factor: int | None = None,
        voronoi_bins: Any = None,
    ) -> Array:
        """The velocity dispersion in every segment of every observation, concatenated, in km/s.

        ``voronoi_bins`` is one map, for every ``IFU_grid``; or a list with a map or None per observation.
        ``supersampling_factor`` is unused. The other arguments are those of `velocity_dispersion`.
        """
        pairs = self._galaxies(kwargs_lens, kwargs_lens_light, r_eff, theta_E, gamma, integrated=False)
        values = [
            galkin._map(galaxy, kwargs_anisotropy, inclination, bins, self._needs_every_segment)
            for (galkin, galaxy), bins in zip(pairs, _bins_per_observation(voronoi_bins, pairs), strict=True)
        ]
        return self._concatenated(values, self._kappa_ext(kappa_ext, kwargs_lens, theta_E))

    @takes_quantities
    def velocity_dispersion_analytical(
        self, theta_E: float, gamma: float, r_eff: float, r_ani: float, kappa_ext: float = 0
    ) -> Array:
        """Each observation's dispersion in km/s, for a power law, Hernquist light and Osipkov-Merritt orbits.

        The galaxy is at the origin. ``r_ani`` is the anisotropy radius, in arcsec, and the other arguments
        are those of `velocity_dispersion`.
        """
        galkins = self._galkins_for(True, True, "OM", "spherical", "oblate")
        self._warn_of_no_center(galkins)
        galaxy = galkins[0]._galaxy(approximations.power_law(theta_E, gamma), approximations.hernquist(r_eff))
        return self._concatenated(
            [each._dispersion(galaxy, {"r_ani": r_ani}, None) for each in galkins], kappa_ext
        )

    @takes_quantities
    def jam_model_settings(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        r_eff: float | None = None,
        theta_E: float | None = None,
        gamma: float | None = None,
    ) -> tuple[list[Galkin], Sequence[Kwargs], Sequence[Any]]:
        """A `Galkin` for each observation, and the mass and light parameters to call it with."""
        analytic = bool(self._analytic_kinematics)
        hernquist = analytic or bool(self._Hernquist_approx)
        galkins = self._galkins_for(
            analytic, hernquist, self._anisotropy_model, self.axial_symmetry, self.shape
        )
        if not hernquist:
            return galkins, kwargs_lens, kwargs_lens_light
        first = kwargs_lens_light[0] if self._multi_light_profile and kwargs_lens_light else kwargs_lens_light
        lights = approximations.galaxy_selection(
            "light", self._lens_light_model_list, self._light_model_kinematics_bool
        )
        masses = approximations.galaxy_selection(
            "mass", self._lens_model_list, self._lens_model_kinematics_bool
        )
        center = approximations.center(first, lights) or approximations.center(kwargs_lens, masses)
        if r_eff is None:
            r_eff = approximations.half_light_radius(self.LensLightModel, first, lights)
        if analytic:
            if not center:
                self._warn_of_no_center(galkins)
            if theta_E is None:
                fit.check_redshifts({"z_source": self.LensModel.z_source}, self.z_d, self.z_s)
            law = approximations.einstein_radius_and_slope(
                self.LensModel, kwargs_lens, masses, theta_E, gamma
            )
            kwargs_lens = approximations.power_law(*law, **center)
        light = approximations.hernquist(r_eff, **center)
        return galkins, kwargs_lens, [light] * len(galkins) if self._multi_light_profile else light

    def _galkins_for(
        self, analytic: bool, hernquist: bool, anisotropy: str, symmetry: str, shape: str
    ) -> list[Galkin]:
        key = analytic, hernquist, anisotropy, symmetry, shape
        if key in self._galkins:
            return self._galkins[key]
        apertures, seeings, given = self._kwargs_aperture_kin, self._kwargs_psf_kin, self._kwargs_model
        if len(apertures) != len(seeings) or not len(apertures):
            raise ValueError(f"{len(apertures)} apertures do not match {len(seeings)} seeings")
        if analytic and symmetry != "spherical":
            raise ValueError(f"analytic_kinematics is spherical, got axial_symmetry={symmetry!r}")
        fit.warn_of_another_cosmology(given, Distances.of(**self._kwargs_cosmo), self.z_d, self.z_s)
        model: State = {"mass_profile_list": ["EPL"], "light_profile_list": ["HERNQUIST"]}
        model.update(anisotropy_model=anisotropy, symmetry=symmetry, shape=shape)
        masses, lights = self._lens_model_kinematics_bool, self._light_model_kinematics_bool
        with catalogue_of({} if analytic else self._profiles):
            if not analytic:
                model.update(
                    mass_profile_list=fit.lens_components(given, masses, self.z_d, self.z_s).models,
                    lens_profile_kwargs_list=fit.mass_options(given, self.z_d, self.z_s),
                    lens_model_kinematics_bool=masses,
                )
            if not hernquist:
                model.update(
                    light_profile_list=fit.light_components(given, lights).models,
                    lens_light_profile_kwargs_list=given.get("lens_light_profile_kwargs_list"),
                    light_model_kinematics_bool=lights,
                )
            pairs = zip(apertures, seeings, strict=True)
            self._galkins[key] = [Galkin(model, *pair, self._kwargs_cosmo) for pair in pairs]
        return self._galkins[key]

    def _galaxies(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        r_eff: float | None,
        theta_E: float | None,
        gamma: float | None,
        integrated: bool,
    ) -> list[tuple[Galkin, Galaxy]]:
        """Each observation's `Galkin` and galaxy. ``integrated`` asks for one value per aperture."""
        galkins, mass, light = self.jam_model_settings(kwargs_lens, kwargs_lens_light, r_eff, theta_E, gamma)
        if not self._multi_light_profile:
            galaxies = [galkins[0]._galaxy(mass, light)] * len(galkins)
        elif len(light) == len(galkins):
            galaxies = [galkins[0]._galaxy(mass, own_light) for own_light in light]
        else:
            raise ValueError(f"{len(light)} light profiles do not match {len(galkins)} observations")
        pairs = list(zip(galkins, galaxies, strict=True))
        as_galkin = self.kinematics_backend == "galkin" or self._analytic_kinematics
        for galkin, galaxy in pairs:
            strict = as_galkin and (integrated or not galkin._pointing.has_spaxels)
            galkin._check_pointing(galaxy, strict)
        return pairs

    def _warn_of_no_center(self, galkins: list[Galkin]) -> None:
        for galkin in galkins:
            self._notices.warn("no centre", galkin._pointing.warning_without_galaxy())

    def _kappa_ext(self, kappa_ext: Any, kwargs_lens: Sequence[Kwargs], theta_E: float | None) -> Any:
        if self._analytic_kinematics and theta_E is not None:  # the lens model is not used
            return kappa_ext
        listed = self._lens_model_list, self._lens_model_kinematics_bool, kwargs_lens
        return effective_kappa_ext(kappa_ext, *listed, self._notices)

    def _concatenated(self, values: list[Any], kappa_ext: Any) -> Array:
        if not np.less_equal(kappa_ext, 1).all():
            raise ValueError(f"kappa_ext must be at most 1, got {kappa_ext}")
        return self.transform_kappa_ext(np.concatenate(values, axis=None), kappa_ext)

    _migrated = staticmethod(migrations.kinematics_api)

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if (self._changed_attributes().keys() & self._as_built.keys()) - {"axial_symmetry", "shape"}:
            self._galkins = self._as_built["_galkins"] = {}  # the shared ones may be out of date

    def _changed_attributes(self) -> State:
        changed, (z_source, cosmo) = super()._changed_attributes(), self._planes
        if self.LensModel.z_source != z_source or self.LensModel.cosmo is not cosmo:
            # The lens model was changed in place, so it is pickled whole, with all that refers to it.
            changed |= {
                name: getattr(self, name) for name in ("LensModel", "PointSource", "_lensMassProfile")
            }
        return changed

    def _attributes_for_copy(self) -> State:
        # lenstronomy's models keep state, so copies cannot share them.
        shared = self._arguments["cosmo"], self._planes[1], self.lensCosmo, self._galkins, self._notices
        return copy.deepcopy(self._as_built, {id(part): part for part in shared})


class TDCosmography(td_cosmography.TDCosmography, KinematicsAPI):
    """lenstronomy's time-delay cosmography, with the kinematics and the ``shape`` of our `KinematicsAPI`.

    Its ``cosmo_fiducial`` is that class's ``cosmo``. Its other arguments have the same names there, and
    its time-delay methods are lenstronomy's own.
    """

    _SET_FIRST = "_z_lens", "_z_source", "_cosmo_fiducial", "_lens_cosmo"

    def __init__(
        self,
        z_lens: float,
        z_source: float,
        kwargs_model: Kwargs,
        cosmo_fiducial: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        cosmo = fit.default_cosmology_of(kwargs_model) if cosmo_fiducial is None else cosmo_fiducial
        super().__init__(z_lens, z_source, kwargs_model, cosmo, *args, **kwargs)

    __init__.__wrapped__ = td_cosmography.TDCosmography.__init__  # type: ignore[attr-defined]

    # lenstronomy's versions of these two recompute the distances on each call, which would dominate the time.
    def velocity_dispersion_dimension_less(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        kwargs_anisotropy: Kwargs,
        inclination: float | None = 90,
        r_eff: float | None = None,
        theta_E: float | None = None,
        gamma: float | None = None,
    ) -> Array:
        """``J = (sigma / c)**2 D_ds / D_s`` of `velocity_dispersion`, independent of cosmology."""
        model = kwargs_lens, kwargs_lens_light, kwargs_anisotropy, r_eff, theta_E, gamma
        return self._dimensionless(self.velocity_dispersion(*model, inclination=inclination))

    def velocity_dispersion_map_dimension_less(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        kwargs_anisotropy: Kwargs,
        inclination: float | None = 90,
        r_eff: float | None = None,
        theta_E: float | None = None,
        gamma: float | None = None,
        supersampling_factor: int | None = None,
        voronoi_bins: Any = None,
    ) -> Array:
        """``J = (sigma / c)**2 D_ds / D_s`` of `velocity_dispersion_map`, independent of cosmology."""
        model = kwargs_lens, kwargs_lens_light, kwargs_anisotropy, r_eff, theta_E, gamma
        return self._dimensionless(
            self.velocity_dispersion_map(*model, inclination=inclination, voronoi_bins=voronoi_bins)
        )

    def _dimensionless(self, dispersions: Array) -> Array:
        return (1000 * dispersions / constants.c) ** 2 * (
            self._kwargs_cosmo["d_ds"] / self._kwargs_cosmo["d_s"]
        )

    @classmethod
    def _from_arguments(cls, arguments: State) -> Any:
        return cls(cosmo_fiducial=arguments.pop("cosmo"), **arguments)


KinematicsAPI._built_by, TDCosmography._built_by = KinematicsAPI, TDCosmography


def _bins_per_observation(voronoi_bins: Any, pairs: list[tuple[Galkin, Galaxy]]) -> Sequence[Any]:
    if isinstance(voronoi_bins, list | tuple) and all(
        each is None or np.ndim(each) == 2 for each in voronoi_bins
    ):
        if len(voronoi_bins) != len(pairs):
            raise ValueError(
                f"{len(voronoi_bins)} maps of voronoi_bins do not match {len(pairs)} observations"
            )
        return voronoi_bins
    grids = [galkin._is_grid for galkin, _ in pairs]
    # If no aperture is a grid, the bins are passed on for Galkin to reject.
    return [voronoi_bins if grid or not any(grids) else None for grid in grids]
