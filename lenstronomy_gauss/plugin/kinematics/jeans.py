"""A lenstronomy model list tied to the Jeans solver for its symmetry, and the step to physical units."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ...kinematics.galaxy import Galaxy, PointMass, names
from ...kinematics.observation import Observation
from ...kinematics.solver import Solver
from ...mixture import Array, GaussianMixture, ImpossibleModel
from .components import ComponentList, Kwargs
from .distances import Distances


class JeansModel:
    """Mass and light models, an anisotropy model and a symmetry: everything but the telescope."""

    shape = "oblate"  # released pickles have none

    def __init__(
        self,
        mass: ComponentList,
        light: ComponentList,
        anisotropy_model: str,
        symmetry: str,
        shape: str = "oblate",
    ) -> None:
        Solver(anisotropy_model, symmetry, shape)
        self.mass, self.light, self.anisotropy_model, self.symmetry = mass, light, anisotropy_model, symmetry
        self.shape = shape
        self._warned = False

    @property
    def solver(self) -> Solver:
        return Solver(self.anisotropy_model, self.symmetry, self.shape)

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
        if not self._warned and (message := self.solver.asymmetry(galaxy)):
            self._warned = True
            warnings.warn(message, UserWarning, stacklevel=4)
        if not black_hole:
            return galaxy
        if not 0 < black_hole < math.inf:
            raise ValueError("black_hole_mass must be finite and not negative")
        return Galaxy(mass, light, [*points, PointMass("the black hole", black_hole, *galaxy.center)])

    def moments(
        self, galaxy: Galaxy, kwargs_anisotropy: Kwargs | None, inclination: float, observation: Observation
    ) -> Array:
        """Flux, and flux times second moment in arcsec, per segment. ``inclination`` is in degrees."""
        return self.solver.moments(galaxy, kwargs_anisotropy, inclination, observation)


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
