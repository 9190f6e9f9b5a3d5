"""A replacement for lenstronomy's ``Galkin`` that solves the Jeans equations for sums of Gaussians."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kinematics.galaxy import Galaxy
from ...kinematics.jeans.solver import Solver
from ...kinematics.observing.apertures import bin_labels
from ...mixture import Array
from ...units import takes_quantities
from . import migrations
from .components import ComponentList, Kwargs, reject_masked
from .distances import Distances
from .instrument import observation
from .jeans import JeansModel, dispersions
from .pickling import PickledAsArguments, copied
from .pointing import Pointing

_MASS_KEYS = "mass_profile_list", "lens_profile_kwargs_list", "lens_model_kinematics_bool"
_LIGHT_KEYS = "light_profile_list", "lens_light_profile_kwargs_list", "light_model_kinematics_bool"
_MODEL_KEYS = (*_MASS_KEYS, *_LIGHT_KEYS, "anisotropy_model", "symmetry", "shape")


class Galkin(PickledAsArguments):
    """Stellar velocity dispersions of a galaxy, convolved with the seeing and integrated over an aperture.

    A dispersion is the square root of the flux-weighted second moment of the line-of-sight velocity, so it
    includes any rotation. Results are deterministic, and no call depends on an earlier one.

    Parameters
    ----------
    kwargs_model
        ``mass_profile_list``, ``light_profile_list`` and ``anisotropy_model``, as in lenstronomy. Optionally
        ``symmetry`` ("spherical", the default, "axi_cyl" or "axi_sph"); ``shape`` ("oblate", the default, or
        "prolate"); each profile's constructor arguments in ``lens_profile_kwargs_list`` and
        ``lens_light_profile_kwargs_list``; and whether it is included, in ``lens_model_kinematics_bool`` and
        ``light_model_kinematics_bool``.
    kwargs_aperture, kwargs_psf
        lenstronomy's descriptions of the aperture and the seeing, in arcsec.
    kwargs_cosmo
        The angular diameter distances ``d_d``, ``d_s`` and ``d_ds``, in Mpc.
    kwargs_numerics
        Integration settings, lenstronomy's or jampy's, are accepted and unused.
    analytic_kinematics
        Must be false.
    """

    @takes_quantities
    def __init__(
        self,
        kwargs_model: Kwargs,
        kwargs_aperture: Kwargs,
        kwargs_psf: Kwargs,
        kwargs_cosmo: Kwargs,
        kwargs_numerics: Kwargs | None = None,
        analytic_kinematics: bool = False,
    ) -> None:
        before = dict(vars(self))
        if analytic_kinematics:
            raise ValueError("for analytic_kinematics, use KinematicsAPI, or the models EPL and HERNQUIST")
        if unknown := kwargs_model.keys() - _MODEL_KEYS:
            raise TypeError(f"kwargs_model takes {', '.join(_MODEL_KEYS)}; got {', '.join(sorted(unknown))}")
        self._observation = observation(kwargs_aperture, kwargs_psf)  # first: it rejects huge arrays
        arguments = copied(
            {
                "kwargs_model": kwargs_model,
                "kwargs_aperture": kwargs_aperture,
                "kwargs_psf": kwargs_psf,
                "kwargs_cosmo": kwargs_cosmo,
            }
        )
        model = arguments["kwargs_model"]
        self._model = JeansModel(
            ComponentList("mass", *map(model.get, _MASS_KEYS)),
            ComponentList("light", *map(model.get, _LIGHT_KEYS)),
            Solver(
                str(model.get("anisotropy_model")),
                model.get("symmetry") or "spherical",
                model.get("shape") or "oblate",
            ),
        )
        self._distances = Distances.of(**kwargs_cosmo)
        self._pointing = Pointing.of(kwargs_aperture)
        self._remember(arguments, self._model.mass.models, before)

    _migrated = staticmethod(migrations.galkin)

    @takes_quantities
    def dispersion(
        self,
        kwargs_mass: Sequence[Kwargs],
        kwargs_light: Sequence[Kwargs],
        kwargs_anisotropy: Kwargs | None,
        sampling_number: int | None = None,
        *,
        inclination: float | None = 90.0,
        black_hole_mass: float = 0.0,
    ) -> float:
        """The luminosity-weighted velocity dispersion of the whole aperture, in km/s.

        Parameters
        ----------
        kwargs_mass, kwargs_light
            A dictionary of parameters for each mass model and each light model.
        kwargs_anisotropy
            The anisotropy model's parameters; radii are in arcsec.
        sampling_number
            Unused: there is no Monte Carlo sampling.
        inclination
            The inclination of the symmetry axis, in degrees; 90 is edge-on. A spherical model ignores it, and
            as in lenstronomy, None makes the model spherical.
        black_hole_mass
            A point mass at the centre, in solar masses.

        Raises
        ------
        ValueError
            If the model is unphysical: a component is too flat for the inclination, or the second moment is
            negative.
        """
        self._reject_positional_inclination(sampling_number)
        galaxy = self._galaxy(kwargs_mass, kwargs_light, black_hole_mass)
        self._check_pointing(galaxy, strict=True)
        return self._dispersion(galaxy, kwargs_anisotropy, inclination)

    @takes_quantities
    def dispersion_map(
        self,
        kwargs_mass: Sequence[Kwargs],
        kwargs_light: Sequence[Kwargs],
        kwargs_anisotropy: Kwargs | None,
        num_kin_sampling: int | None = None,
        num_psf_sampling: int | None = None,
        *,
        inclination: float | None = 90.0,
        black_hole_mass: float = 0.0,
        voronoi_bins: ArrayLike | None = None,
        supersampling_factor: int | None = None,
    ) -> Array:
        """The dispersion in each segment of the aperture, in km/s; for ``IFU_grid``, in the grid's shape.

        ``voronoi_bins`` numbers each spaxel of an ``IFU_grid`` with its bin; -1 or a mask leaves it out.
        There is then a value per bin, which is NaN for a number that no spaxel has. ``num_kin_sampling``,
        ``num_psf_sampling`` and ``supersampling_factor`` are unused. See `dispersion` for the rest.
        """
        self._reject_positional_inclination(num_kin_sampling)
        galaxy = self._galaxy(kwargs_mass, kwargs_light, black_hole_mass)
        self._check_pointing(galaxy, strict=not self._pointing.has_spaxels)
        return self._map(galaxy, kwargs_anisotropy, inclination, voronoi_bins)

    def dispersion_map_grid_convolved(
        self,
        kwargs_mass: Sequence[Kwargs],
        kwargs_light: Sequence[Kwargs],
        kwargs_anisotropy: Kwargs | None,
        supersampling_factor: int | None = None,
        voronoi_bins: ArrayLike | None = None,
        **kwargs: Any,
    ) -> Array:
        """An alias of `dispersion_map`, as in lenstronomy."""
        return self.dispersion_map(
            kwargs_mass, kwargs_light, kwargs_anisotropy, voronoi_bins=voronoi_bins, **kwargs
        )

    @property
    def _is_grid(self) -> bool:
        return len(self._observation.aperture.shape) == 2

    def _galaxy(
        self, kwargs_mass: Sequence[Kwargs], kwargs_light: Sequence[Kwargs], black_hole_mass: float = 0.0
    ) -> Galaxy:
        return self._model.galaxy(kwargs_mass, kwargs_light, black_hole_mass / self._distances.solar_masses)

    def _dispersion(self, galaxy: Galaxy, anisotropy: Kwargs | None, inclination: float | None) -> float:
        moments = self._moments(galaxy, anisotropy, inclination).sum(axis=1, keepdims=True)
        return float(dispersions(moments, galaxy, self._distances)[0])

    def _map(
        self,
        galaxy: Galaxy,
        anisotropy: Kwargs | None,
        inclination: float | None,
        bins: ArrayLike | None,
        required: bool = True,
    ) -> Array:
        """The dispersion map. A negative second moment raises an error if ``required``, and is NaN if not."""
        aperture = self._observation.aperture
        if bins is None:
            moments = self._moments(galaxy, anisotropy, inclination)
            return aperture.as_map(dispersions(moments, galaxy, self._distances, required))
        if not self._is_grid:
            raise ValueError("voronoi_bins needs the aperture_type 'IFU_grid'")
        labels = bin_labels(bins, aperture.shape)
        used, moments = labels >= 0, self._moments(galaxy, anisotropy, inclination)
        binned = np.array([np.bincount(labels[used], row[used]) for row in moments], dtype=float)
        return dispersions(binned, galaxy, self._distances, required & (np.bincount(labels[used]) > 0))

    def _moments(self, galaxy: Galaxy, anisotropy: Kwargs | None, inclination: float | None) -> Array:
        reject_masked(anisotropy or {})
        return self._model.solver.moments(galaxy, anisotropy, inclination, self._observation)

    def _check_pointing(self, galaxy: Galaxy, strict: bool) -> None:
        self._model.notices.warn("pointing", self._pointing.warning(galaxy.center, strict))

    def _reject_positional_inclination(self, draws: float | None) -> None:
        """``JAMWrapper`` takes the inclination in the place where ``Galkin`` takes a number of draws."""
        if draws is not None and draws <= 90 and self._model.solver.symmetry != "spherical":
            raise TypeError(f"the fourth argument is an unused number of draws: write inclination={draws}")


Galkin._built_by = Galkin
