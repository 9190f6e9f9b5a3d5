"""Angular diameter distances in lenstronomy's sampled cosmologies, which neglect radiation.

They are integrated here because building an astropy cosmology takes several times as long as a likelihood.
"""

import functools
import math

import numpy as np
from lenstronomy.Util import constants

from ...kinematics.numerics.interpolation import gauss_legendre
from ...mixture import ImpossibleModel
from .distances import Distances

PARAMETERS = {
    "FlatLambdaCDM": ("H0", "Om0"),
    "LambdaCDM": ("H0", "Om0", "Ode0"),
    "FlatwCDM": ("H0", "Om0", "w0"),
    "wCDM": ("H0", "Om0", "Ode0", "w0"),
    "Flatw0waCDM": ("H0", "Om0", "w0", "wa"),
    "w0waCDM": ("H0", "Om0", "Ode0", "w0", "wa"),
}
_NODES, _WEIGHTS = gauss_legendre(48)


@functools.lru_cache(maxsize=16)
def cosmological_distances(
    z_lens: float,
    z_source: float,
    H0: float,
    Om0: float,
    Ode0: float | None = None,
    w0: float = -1.0,
    wa: float = 0.0,
) -> Distances:
    """The distances for dark energy with ``w = w0 + wa z / (1 + z)``. Without ``Ode0``, space is flat."""
    curvature = 0.0 if Ode0 is None else 1 - Om0 - Ode0
    edges = np.log1p([0.0, z_lens, z_source])
    spans = np.diff(edges)
    one_plus_z = np.exp(edges[:2, None] + spans[:, None] * _NODES)  # in front of the lens, and behind it
    dark_energy = one_plus_z ** (3 * (1 + w0 + wa)) * np.exp(3 * wa * (1 / one_plus_z - 1))
    # (H / H0)**2
    expansion = (Om0 * one_plus_z + curvature) * one_plus_z**2 + (1 - Om0 - curvature) * dark_energy
    if not (H0 > 0 and Om0 >= 0 and expansion.min() > 0):
        raise ImpossibleModel(
            f"no universe with H0={H0:g}, Om0={Om0:g}, Ok0={curvature:g}, w0={w0:g} and wa={wa:g} "
            f"reaches back to redshift {z_source:g}"
        )
    near, far = (spans * (one_plus_z / np.sqrt(expansion) * _WEIGHTS).sum(axis=1)).tolist()
    lens, source, between = (_transverse(chi, curvature) for chi in (near, near + far, far))
    if min(lens, source, between) <= 0:
        raise ImpossibleModel(f"with Om0={Om0:g} and Ode0={Ode0:g}, the source lies beyond the antipode")
    return Distances.sampled(constants.c / 1000 / H0 * lens / (1 + z_lens), source / between)


def _transverse(comoving: float, curvature: float) -> float:
    root = math.sqrt(abs(curvature))
    if root == 0:
        return comoving
    return (math.sinh if curvature > 0 else math.sin)(root * comoving) / root
