"""Options that change a model. Each function takes a row of the model table and returns a new one."""

from typing import Any

from astropy.cosmology import FlatLambdaCDM
from lenstronomy.Cosmo.lens_cosmo import LensCosmo

from ...decomposition.transform import MAX_GAUSSIANS, checked_integer
from . import ellipses
from .rows import Read

_SMOOTHING = 1e-4  # arcsec: lenstronomy's default, a guard against dividing by zero


def sersic(row: Read, /, smoothing: float = _SMOOTHING, sersic_major_axis: bool = False) -> Read:
    if not smoothing <= _SMOOTHING:
        raise ValueError(
            f"smoothing={smoothing:g} cuts a kink into the profile, which Gaussians cannot follow. "
            f"Leave it at {_SMOOTHING:g} or less; for light with a core, use CORE_SERSIC"
        )
    return row._replace(ellipse=ellipses.along_major_axis(row.ellipse)) if sersic_major_axis else row


def cored_steep(row: Read, /, axis: str = "product_avg") -> Read:
    if axis not in ("product_avg", "major"):
        raise ValueError(f"axis must be 'product_avg' or 'major', got {axis!r}")
    return row._replace(ellipse=ellipses.along_major_axis(row.ellipse)) if axis == "major" else row


def gaussian_set(row: Read, /, n_comp: int) -> Read:
    return row._replace(profile=row.profile.given(n_comp=checked_integer("n_comp", n_comp, 2, MAX_GAUSSIANS)))


def nfw_by_mass(row: Read, /, z_lens: float, z_source: float, cosmo: Any = None) -> Read:
    if z_lens is None or z_source is None or not 0 < z_lens < z_source:
        raise ValueError(f"it needs 0 < z_lens < z_source, got {z_lens} and {z_source}")
    cosmo = FlatLambdaCDM(H0=70, Om0=0.3, Ob0=0.05) if cosmo is None else cosmo  # this model's own default
    return row._replace(profile=row.profile.given(lens_cosmo=LensCosmo(z_lens, z_source, cosmo=cosmo)))
