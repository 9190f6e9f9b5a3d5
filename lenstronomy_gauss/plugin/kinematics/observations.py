"""From lenstronomy's ``kwargs_aperture`` and ``kwargs_psf`` to an `Observation`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...kinematics import apertures
from ...kinematics.observation import Observation
from ...kinematics.seeing import PixelSeeing, Seeing


def _moffat(fwhm: float, moffat_beta: float, n_gauss_approx: Any = None) -> Seeing:
    return Seeing.moffat(fwhm, moffat_beta)


def _multi_gaussian(amplitudes: Any, sigmas: Any, fwhm: Any = None) -> Seeing:
    return Seeing.multi_gaussian(amplitudes, sigmas)


def _pixel(kernel: Any, delta_pix: float, supersampling_factor: Any = None, fwhm: Any = None) -> PixelSeeing:
    return PixelSeeing(np.array(kernel, dtype=float), float(delta_pix))


_APERTURES: dict[str, Callable[..., Any]] = {
    "slit": apertures.slit,
    "frame": apertures.frame,
    "shell": apertures.shell,
    "IFU_shells": apertures.shells,
    "IFU_grid": apertures.grid,
    "IFU_binned": apertures.binned,
}
_SEEING: dict[str, Callable[..., Any]] = {
    "GAUSSIAN": Seeing.gaussian,
    "MOFFAT": _moffat,
    "MULTI_GAUSSIAN": _multi_gaussian,
    "PIXEL": _pixel,
}


def observation(kwargs_aperture: Mapping[str, Any], kwargs_psf: Mapping[str, Any]) -> Observation:
    """The observation that lenstronomy's two dictionaries describe."""
    aperture = _build("aperture_type", _APERTURES, kwargs_aperture, unused=("delta_pix", "padding_arcsec"))
    return Observation(aperture, _build("psf_type", _SEEING, kwargs_psf))


def _build(
    key: str,
    makers: Mapping[str, Callable[..., Any]],
    kwargs: Mapping[str, Any],
    unused: tuple[str, ...] = (),
) -> Any:
    if not isinstance(kwargs, Mapping):
        raise TypeError(f"expected a dictionary with the key {key!r}, got {type(kwargs).__name__}")
    if kwargs.get(key) not in makers:
        raise ValueError(f"{key} must be one of {', '.join(makers)}, got {kwargs.get(key)!r}")
    return makers[kwargs[key]](
        **{name: value for name, value in kwargs.items() if name not in (key, *unused)}
    )
