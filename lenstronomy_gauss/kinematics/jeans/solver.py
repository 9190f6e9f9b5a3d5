"""The choice of Jeans solver for a symmetry and a shape, and the checks that go with it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...mixture import Array
from ..galaxy import MAX_MISALIGNMENT, MAX_OFFSET, Galaxy
from ..observing.observation import Observation
from .anisotropy import Anisotropy, anisotropy, parameter_names
from .axisymmetric import axisymmetric_moments
from .outer_light import check_outer_light
from .spherical import spherical_moments

SYMMETRIES = ("spherical", "axi_cyl", "axi_sph")
SHAPES = ("oblate", "prolate")


@dataclass(frozen=True)
class Solver:
    """The assumptions of a Jeans model: its anisotropy model, its symmetry and its intrinsic shape."""

    anisotropy_model: str
    symmetry: str = "spherical"
    shape: str = "oblate"

    def __post_init__(self) -> None:
        parameter_names(self.anisotropy_model)
        if self.symmetry not in SYMMETRIES:
            raise ValueError(f"the symmetry must be one of {', '.join(SYMMETRIES)}, got {self.symmetry!r}")
        if self.shape not in SHAPES:
            raise ValueError(f"the shape must be one of {', '.join(SHAPES)}, got {self.shape!r}")
        if self.symmetry == "spherical" and self.shape == "prolate":
            raise ValueError("shape 'prolate' needs the symmetry 'axi_sph' or 'axi_cyl', got 'spherical'")

    def moments(
        self,
        galaxy: Galaxy,
        kwargs_anisotropy: Mapping[str, Any] | None,
        inclination: float | None,
        observation: Observation,
    ) -> Array:
        """Flux, and flux times second moment in arcsec, per segment: two rows.

        ``inclination`` is that of the symmetry axis, in degrees. As in lenstronomy, None asks for the
        spherical model.
        """
        orbits = anisotropy(self.anisotropy_model, kwargs_anisotropy or {}, galaxy.light)
        outer_beta = orbits.outer if isinstance(orbits, Anisotropy) else orbits.max()
        if self.symmetry == "spherical" or inclination is None:
            power_law_tail = check_outer_light(galaxy, outer_beta)
            return spherical_moments(galaxy, orbits, observation, power_law_tail)
        if not 0 <= inclination <= 180:
            raise ValueError(f"the inclination must lie between 0 and 180 degrees, got {inclination}")
        radians = math.radians(min(inclination, 180 - inclination))
        cylindrical, prolate = self.symmetry == "axi_cyl", self.shape == "prolate"
        check_outer_light(galaxy, 0.0 if cylindrical else outer_beta)
        return axisymmetric_moments(galaxy, orbits, cylindrical, radians, prolate, observation)

    def asymmetry(self, galaxy: Galaxy) -> str | None:
        """The text of a warning, if the solution shifts or rotates a component significantly."""
        faults = []
        if shifted := galaxy.off_center():
            faults.append(f"more than {MAX_OFFSET} arcsec from its centre: {', '.join(shifted)}")
        if self.symmetry != "spherical" and (turned := galaxy.misaligned()):
            faults.append(f"more than {MAX_MISALIGNMENT:g} degrees from its axis: {', '.join(turned)}")
        if not faults:
            return None
        where = "; ".join(faults)
        return f"the kinematics centre and align all components on the light, but some lie {where}"
