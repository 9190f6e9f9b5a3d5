"""Conversion from angular units to velocities and masses."""

import math
from dataclasses import dataclass

from lenstronomy.Util import constants

from ...mixture import ImpossibleModel


@dataclass(frozen=True)
class Distances:
    """The angular diameter distance to the lens in Mpc, and the ratio ``D_s / D_ds``."""

    lens: float
    ratio: float

    @classmethod
    def of(cls, d_d: float, d_s: float, d_ds: float) -> "Distances":
        if not all(0 < distance < math.inf for distance in (d_d, d_s, d_ds)):
            raise ValueError(f"d_d, d_s and d_ds must be positive and finite, got {d_d}, {d_s} and {d_ds}")
        return cls(float(d_d), float(d_s / d_ds))

    @classmethod
    def sampled(cls, lens: float, ratio: float) -> "Distances":
        """Distances proposed by a sampler. Its limits may include zero, which is an `ImpossibleModel`."""
        if not (1e-30 < lens < 1e30 and 1e-30 < ratio < 1e30):
            raise ImpossibleModel(f"unphysical distances: D_d = {lens:g} Mpc and D_s / D_ds = {ratio:g}")
        return cls(lens, ratio)

    @property
    def squared_velocity(self) -> float:
        """The factor that converts a second moment from arcsec to (km/s)**2."""
        return (constants.c / 1000) ** 2 * self.ratio * constants.arcsec / (4 * math.pi)

    @property
    def solar_masses(self) -> float:
        """The critical surface density, in solar masses per arcsec**2."""
        length = self.lens * constants.Mpc * constants.arcsec
        return 1e6 * self.squared_velocity * length / (constants.G * constants.M_sun)
