"""The lens model of a catalogue profile, decomposed on each call."""

import functools
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...decomposition.method import DEFAULT_TOLERANCE
from ...decomposition.sampling import sample
from ...decomposition.transform import MAX_GAUSSIANS, MAX_PRECISION, checked_integer, on_explicit_grid
from ...mixture import Array, GaussianMixture
from ...profiles.parameters import POSITIVE, checked
from ...profiles.radial import RadialProfile
from ...units import takes_quantities
from .base import GEOMETRY_LIMITS, MIN_ELLIPTICITY, MixtureLens, circular_below


class DecomposedLens(MixtureLens):
    """A radial profile on an ellipse. The arguments after the first are its ``profile_kwargs``.

    Parameters
    ----------
    n_sigma, sigma_start_mult, sigma_end_mult
        Giving any of these selects the paper's own scheme (Shajib 2019), which has no accuracy check and
        drops the mass outside its grid: ``n_sigma`` Gaussians between two widths, in scale radii. The others
        default to lenstronomy's values. ``n_sigma`` is from 2 to 10000.
    precision
        The precision parameter P of that scheme, from 1 to 40.
    use_scipy_wofz
        If false, the paper's own scheme uses its approximation of the Faddeeva function (4e-5).
    min_ellipticity
        Treat a lens with 1 - q below this as round. At the default, only the paper's own scheme does.
    tolerance
        The relative error allowed in deflection and potential, from 1e-8 to 0.1. The Hessian's is ten
        times this.
    """

    def __init__(
        self,
        profile: RadialProfile,
        n_sigma: int | None = None,
        sigma_start_mult: float | None = None,
        sigma_end_mult: float | None = None,
        precision: int = 10,
        use_scipy_wofz: bool = True,
        min_ellipticity: float = MIN_ELLIPTICITY,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> None:
        name = profile.name
        limits = {**GEOMETRY_LIMITS, **profile.limits}
        order = profile.order or (*profile.domains, *GEOMETRY_LIMITS)
        super().__init__(name, {key: limits[key] for key in order}, use_scipy_wofz, tolerance)
        self._profile = profile
        self._arguments = {
            "n_sigma": n_sigma,
            "sigma_start_mult": sigma_start_mult,
            "sigma_end_mult": sigma_end_mult,
            "precision": precision,
            "use_scipy_wofz": use_scipy_wofz,
            "min_ellipticity": min_ellipticity,
            "tolerance": tolerance,
        }
        self._precision = checked_integer(f"{name}: precision", precision, 1, MAX_PRECISION)
        self._grid, self._min_ellipticity = None, checked(name, "min_ellipticity", min_ellipticity)
        grid = (n_sigma, sigma_start_mult, sigma_end_mult)
        if any(value is not None for value in grid):
            count, smallest, largest = (
                default if value is None else value for value, default in zip(grid, profile.grid, strict=True)
            )
            self._grid = (
                checked(name, "sigma_start_mult", smallest, POSITIVE),
                checked(name, "sigma_end_mult", largest, POSITIVE),
                checked_integer(f"{name}: n_sigma", count, 2, MAX_GAUSSIANS),
            )
            if smallest >= largest:
                raise ValueError(
                    f"{name}: sigma_start_mult={smallest} must be below sigma_end_mult={largest}"
                )
        else:
            if self._min_ellipticity == MIN_ELLIPTICITY:
                self._min_ellipticity = 0.0
            if precision != 10 or not use_scipy_wofz:
                warnings.warn(
                    f"{name}: precision and use_scipy_wofz act only in the paper's own scheme, which n_sigma "
                    "selects; without it, tolerance sets the accuracy",
                    stacklevel=2,
                )

    def __getstate__(self) -> dict[str, Any]:
        return {"profile": self._profile, **self._arguments}

    @staticmethod
    def _released_arguments(attributes: dict[str, Any]) -> dict[str, Any]:
        grid = zip(("sigma_start_mult", "sigma_end_mult", "n_sigma"), attributes["_grid"] or (), strict=False)
        kept = {key: attributes[f"_{key}"] for key in ("profile", "precision", "min_ellipticity")}
        return {**MixtureLens._released_arguments(attributes), **kept, **dict(grid)}

    # lenstronomy's attributes, read-only so that setting one cannot be ignored. None without a grid.
    sigma_start_mult = property(lambda self: self._grid and self._grid[0])
    sigma_end_mult = property(lambda self: self._grid and self._grid[1])
    n_sigma = property(lambda self: self._grid and self._grid[2])
    precision = property(lambda self: self._precision)

    def mixture(
        self, e1: float = 0.0, e2: float = 0.0, center_x: float = 0.0, center_y: float = 0.0, **kwargs: Any
    ) -> GaussianMixture:
        """The profile's Gaussians, which both the lensing and the kinematics use."""
        name, profile = self._name, self._profile
        values = profile.values(kwargs)
        geometry = (
            checked(name, "e1", e1),
            checked(name, "e2", e2),
            checked(name, "center_x", center_x),
            checked(name, "center_y", center_y),
        )
        if self._min_ellipticity:
            geometry = (*map(float, circular_below(*geometry[:2], self._min_ellipticity)), *geometry[2:])  # type: ignore[assignment]
        if self._grid is None:
            return profile.mixture(values, self._tolerance, *geometry)
        (smallest, largest, count), scale = self._grid, values[profile.scale]
        f = functools.partial(profile.function, **values)
        try:
            with np.errstate(all="ignore"):
                round_ = on_explicit_grid(
                    f, smallest * scale, largest * scale, count, self._precision, profile.dimension == 3
                )
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name}: the paper's own scheme fails for {values}; "
                "leave out n_sigma, sigma_start_mult and sigma_end_mult"
            ) from error
        return GaussianMixture(round_.amplitudes, round_.widths, *geometry)

    def gauss_decompose(self, **kwargs: Any) -> tuple[Array, Array]:
        """The central convergence of each Gaussian, and its width in arcsec."""
        mixture = self.mixture(**kwargs)
        return mixture.amplitudes.copy(), mixture.widths.copy()

    @takes_quantities
    def get_kappa_1d(self, y: ArrayLike, **kwargs: Any) -> Array:
        """The convergence at radius ``y``. As in lenstronomy, CTNFW_GAUSS_DEC gives its 3-D density."""
        if self._profile.dimension == 3 and not self._profile.shows_density:
            if np.iscomplexobj(y):
                raise TypeError(f"{self._name} is defined by its density, and projects it at real radii only")
            return self.mixture(**kwargs).profile(y)
        f = functools.partial(self._profile.function, **self._values(kwargs))
        if np.iscomplexobj(y):
            return f(np.asarray(y))
        radii = np.array(y, dtype=float)
        return sample(f, radii.ravel()).reshape(radii.shape)[()]

    def get_scale(self, **kwargs: Any) -> float:
        """The parameter that sets the profile's size, in arcsec."""
        scale = self._profile.scale
        return checked(self._name, scale, kwargs[scale], POSITIVE)

    def _values(self, kwargs: dict[str, Any]) -> dict[str, float]:
        return self._profile.values({key: kwargs[key] for key in kwargs if key not in GEOMETRY_LIMITS})
