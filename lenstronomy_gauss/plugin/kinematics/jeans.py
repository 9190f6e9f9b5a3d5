"""The interface to the Jeans solvers: from lenstronomy's parameters to velocity dispersions in km/s."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kinematics.galaxy import Galaxy, PointMass, names
from ...kinematics.jeans.solver import Solver
from ...mixture import Array, GaussianMixture, ImpossibleModel, negative_density_warning
from .components import ComponentList, Kwargs
from .distances import Distances
from .notices import Notices

_TEST_RADII = np.array([0.03, 0.1, 0.3])  # arcsec: a negative density further in hardly affects a dispersion


class JeansModel:
    """Mass and light models with their Jeans solver, independent of the aperture and the seeing."""

    def __init__(self, mass: ComponentList, light: ComponentList, solver: Solver) -> None:
        self.mass, self.light, self.solver = mass, light, solver
        self.notices = Notices()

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
        if self.notices.pending("asymmetry"):
            self.notices.warn("asymmetry", self.solver.asymmetry(galaxy))
        if self.notices.pending("negative density"):
            messages = (negative_density_warning(name) for name, part in mass if _has_negative_centre(part))
            self.notices.warn("negative density", next(messages, None))
        if not 0 <= black_hole < math.inf:
            raise ValueError("black_hole_mass must be finite and not negative")
        if not black_hole:
            return galaxy
        return Galaxy(mass, light, [*points, PointMass("the black hole", black_hole, *galaxy.center)])


def dispersions(moments: Array, galaxy: Galaxy, distances: Distances, required: Any = True) -> Array:
    """The velocity dispersion of each segment in km/s, from the two rows that `Solver.moments` returns.

    A segment without a valid second moment raises an error where it is ``required``, and is NaN elsewhere.
    """
    if not 0 < moments.min() <= moments.max() < math.inf:
        _check_moments(np.where(required, moments, 1.0), galaxy)
        moments = np.where((moments[0] > 0) & (moments[1] >= 0), moments, np.nan)
    return np.sqrt(distances.squared_velocity * (moments[1] / moments[0]))


def _check_moments(moments: Array, galaxy: Galaxy) -> None:
    if not np.isfinite(moments).all():
        raise ImpossibleModel(f"the second moment of {names(galaxy.light)} is not finite")
    if moments[0].min() <= 0:
        segment = moments[0].argmin()
        raise ImpossibleModel(f"the flux of {names(galaxy.light)} is not positive in segment {segment}")
    if moments[1].min() < 0:
        negative = [part for part in galaxy.mass + galaxy.light if _is_negative(part.mixture)]
        cause = "its shape and its anisotropy cannot be in equilibrium with this mass"
        if negative:
            cause = f"{names(negative)} is negative"
        raise ImpossibleModel(
            f"the second moment of {names(galaxy.light)} is negative "
            f"in segment {moments[1].argmin()}: {cause}"
        )


def _is_negative(mixture: GaussianMixture) -> bool:
    enclosed = mixture.mass_3d(np.geomspace(1e-2, 1e2, 9))
    return bool(enclosed.min() < -1e-5 * np.abs(enclosed).max())


def _has_negative_centre(mixture: GaussianMixture) -> bool:
    """Whether a positive convergence has a negative mass inside some small sphere."""
    if mixture.amplitudes @ (1 / mixture.widths) >= 0:  # the central density, which costs far less
        return False
    inside = mixture.mass_3d(_TEST_RADII)
    return inside.min() < 0 and bool(
        (inside < -1e-4 * (projected := mixture.mass_2d(_TEST_RADII))).any() and projected.min() > 0
    )
