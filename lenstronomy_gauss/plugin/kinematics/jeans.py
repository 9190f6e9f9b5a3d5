"""A lenstronomy model list tied to the Jeans solver for its symmetry, and the step to physical units."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ...kinematics import galaxy as limits
from ...kinematics.anisotropy import Anisotropy, anisotropy, parameter_names
from ...kinematics.axisymmetric import axisymmetric_moments
from ...kinematics.galaxy import Galaxy, PointMass, names
from ...kinematics.observation import Observation
from ...kinematics.spherical import spherical_moments
from ...mixture import Array, GaussianMixture, ImpossibleModel
from .components import ComponentList, Kwargs
from .distances import Distances

SYMMETRIES = ("spherical", "axi_cyl", "axi_sph")


class JeansModel:
    """Mass and light models, an anisotropy model and a symmetry: everything but the telescope."""

    def __init__(
        self,
        mass: ComponentList,
        light: ComponentList,
        anisotropy_model: str,
        symmetry: str,
        kwargs_jampy: Kwargs | None = None,
    ) -> None:
        parameter_names(anisotropy_model)
        if symmetry not in SYMMETRIES:
            raise ValueError(f"the symmetry must be one of {', '.join(SYMMETRIES)}, got {symmetry!r}")
        if symmetry != "spherical" and anisotropy_model == "radial":
            raise ValueError(f"anisotropy 'radial' needs the spherical symmetry, got {symmetry!r}")
        self.mass, self.light, self.anisotropy_model, self.symmetry = mass, light, anisotropy_model, symmetry
        self._kwargs_jampy = dict(kwargs_jampy or {})
        self._warned = False

    def galaxy(
        self, kwargs_mass: Sequence[Kwargs], kwargs_light: Sequence[Kwargs], black_hole: float = 0.0
    ) -> Galaxy:
        """The galaxy with these parameters, and a black hole of ``black_hole`` arcsec**2 at its centre."""
        (mass, points), (light, _) = self.mass.read(kwargs_mass), self.light.read(kwargs_light)
        if not light:
            raise ImpossibleModel(
                f"there is no light in {', '.join(map(self.light.name, self.light.readers))}"
            )
        galaxy = Galaxy(mass, light, points)
        if not self._warned:
            self._warn_of_asymmetry(galaxy)
        if not black_hole:
            return galaxy
        if not 0 < black_hole < math.inf:
            raise ValueError("black_hole_mass must be finite and not negative")
        return Galaxy(mass, light, [*points, PointMass("the black hole", black_hole, *galaxy.center)])

    def moments(
        self, galaxy: Galaxy, kwargs_anisotropy: Kwargs | None, inclination: float, observation: Observation
    ) -> Array:
        """Flux, and flux times second moment in arcsec, per segment. ``inclination`` is in degrees."""
        orbits = anisotropy(self.anisotropy_model, kwargs_anisotropy or {}, galaxy.light)
        if self.symmetry == "spherical":
            return spherical_moments(galaxy, orbits, observation)
        if not 0 <= inclination <= 180:
            raise ValueError(f"the inclination must lie between 0 and 180 degrees, got {inclination}")
        radians = math.radians(min(inclination, 180 - inclination))
        # Only for its warning: the spherical solver alone notices a centre too concentrated to integrate.
        spherical_moments(galaxy, Anisotropy(0.0, 0.0), observation)
        if self.symmetry == "axi_cyl" and self.anisotropy_model in ("isotropic", "const"):
            beta = orbits.inner if isinstance(orbits, Anisotropy) else orbits
            return axisymmetric_moments(galaxy, beta, radians, observation)
        from .jam import jam_moments  # jampy takes a second to import

        return jam_moments(galaxy, orbits, radians, observation, self.symmetry, self._kwargs_jampy)

    def _warn_of_asymmetry(self, galaxy: Galaxy) -> None:
        faults = []
        if shifted := galaxy.off_center():
            faults.append(f"more than {limits.MAX_OFFSET} arcsec from its centre: {', '.join(shifted)}")
        if self.symmetry != "spherical" and (turned := galaxy.misaligned()):
            faults.append(f"more than {limits.MAX_MISALIGNMENT:g} degrees from its axis: {', '.join(turned)}")
        if faults:
            self._warned = True
            message = "the kinematics centre and align all components on the light, but some lie "
            warnings.warn(message + "; ".join(faults), UserWarning, stacklevel=5)


def dispersions(moments: Array, galaxy: Galaxy, distances: Distances) -> Array:
    """The root of the second moment in km/s, from the two rows that `JeansModel.moments` returns."""
    if not moments.min() > 0:
        if not np.isfinite(moments).all():
            raise ImpossibleModel(f"the second moment of {names(galaxy.light)} is not finite")
        if moments[0].min() <= 0:
            segment = moments[0].argmin()
            raise ImpossibleModel(f"the flux of {names(galaxy.light)} is not positive in segment {segment}")
        if moments[1].min() < 0:
            negative = [part for part in galaxy.mass + galaxy.light if _is_negative(part.mixture)]
            cause = f"{names(negative)} is negative" if negative else "the anisotropy is too strong for it"
            raise ImpossibleModel(
                f"the second moment of {names(galaxy.light)} is negative "
                f"in segment {moments[1].argmin()}: {cause}"
            )
    return np.sqrt(distances.squared_velocity * moments[1] / moments[0])


def _is_negative(mixture: GaussianMixture) -> bool:
    enclosed = mixture.mass_3d(np.geomspace(1e-2, 1e2, 9))
    return bool(enclosed.min() < -1e-5 * np.abs(enclosed).max())
