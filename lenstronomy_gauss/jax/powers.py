"""Detection of the parameters that only rescale a profile, whose derivatives need no decomposition."""

import functools
import math
from collections.abc import Collection

import numpy as np

from ..decomposition.lattice import TRANSFORM_LATTICE
from ..decomposition.sampling import sample
from ..mixture import Array
from ..profiles.radial import RadialProfile

_FACTOR = 1.001
_RADII = TRANSFORM_LATTICE.radii


@np.errstate(all="ignore")
def mass_powers(profile: RadialProfile, values: dict[str, float], given: Collection[str]) -> dict[str, int]:
    """The exponents with which every Gaussian's mass scales with the scale radius and an amplitude, if any.

    The scale radius is included only if the profile's shape, in scale radii, does not depend on it.
    """

    def formula(values: dict[str, float]) -> Array:
        if profile.amplitude is not None:  # of the convergence, so divide by the scale for a density
            return np.array([profile.amplitude(**values) * values[profile.scale] ** (2 - profile.dimension)])
        radii = values[profile.scale] * profile.size * _RADII
        return sample(functools.partial(profile.function, **values), radii)

    powers: dict[str, int] = {}
    here = formula(values)
    middle = here.size // 2
    for name in dict.fromkeys([profile.scale, *values]):
        if name not in given or not 1e-15 < abs(values[name]) < 1e100:
            continue
        try:
            there = formula({**values, name: _FACTOR * values[name]})
            power = round(math.log(there[middle] / here[middle], _FACTOR))
        except (ValueError, OverflowError):
            continue
        # A value near zero shows no effect, but has a derivative.
        if abs(power) > 10 or (power == 0 and name != profile.scale):
            continue
        scaled = here * _FACTOR**power
        # Far down an exponential, rounding is magnified by the exponent.
        if (abs(there - scaled) <= 1e-12 * abs(scaled) + 1e-280).all():
            powers[name] = power + (profile.dimension if name == profile.scale else 0)
            if name != profile.scale:
                break  # few formulas have two amplitudes
    return powers
