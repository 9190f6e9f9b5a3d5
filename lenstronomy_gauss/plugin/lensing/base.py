"""What lenstronomy asks of a lens profile, derived from the profile's Gaussians."""

from typing import Any

from lenstronomy.LensModel.Profiles.base_profile import LensProfileBase
from numpy.typing import ArrayLike

from ... import lensing
from ...decomposition.method import checked_tolerance
from ...mixture import Array, GaussianMixture

GEOMETRY_LIMITS = {"e1": (-0.5, 0.5), "e2": (-0.5, 0.5), "center_x": (-100, 100), "center_y": (-100, 100)}


class MixtureLens(LensProfileBase):
    """A lens made of Gaussians. A subclass gives `mixture`, whose parameters every method here takes.

    Coordinates and radii are in arcsec, and broadcast. An instance keeps nothing from one call to the next,
    so ``set_static`` has nothing to do, and entries of a model list can share it.
    """

    def __init__(
        self, name: str, limits: dict[str, tuple[float, float]], use_scipy_wofz: bool, tolerance: float
    ) -> None:
        super().__init__()
        self._name = name
        self.param_names = list(limits)
        self.lower_limit_default = {key: lower for key, (lower, _) in limits.items()}
        self.upper_limit_default = {key: upper for key, (_, upper) in limits.items()}
        self._approximate_wofz = not use_scipy_wofz
        try:
            self._tolerance = checked_tolerance(tolerance)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    def __repr__(self) -> str:
        return f"<lenstronomy_gauss {self._name}>"

    def mixture(self, *args: Any, **kwargs: Any) -> GaussianMixture:
        """The Gaussians that both lens and move the stars."""
        raise NotImplementedError

    def mixtures(self, *args: Any, **kwargs: Any) -> list[GaussianMixture]:
        """The Gaussians, as a mixture for each centre."""
        return [self.mixture(*args, **kwargs)]

    def function(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The lensing potential, zero at the centre, in arcsec**2."""
        return lensing.potential(self.mixture(*args, **kwargs), x, y, self._tolerance)

    def derivatives(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> tuple[Array, Array]:
        """The deflection, in arcsec."""
        return lensing.deflection(
            self.mixture(*args, **kwargs), x, y, self._tolerance, self._approximate_wofz
        )

    def hessian(
        self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any
    ) -> tuple[Array, Array, Array, Array]:
        """``f_xx``, ``f_xy``, ``f_yx`` and ``f_yy``."""
        return lensing.hessian(self.mixture(*args, **kwargs), x, y, self._tolerance, self._approximate_wofz)

    def density_2d(self, x: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The convergence."""
        return self.mixture(*args, **kwargs).convergence(x, y)

    def mass_2d_lens(self, r: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The convergence integrated inside the ellipse of area ``pi r**2``, in arcsec**2."""
        return self.mixture(*args, **kwargs).mass_2d(r)

    def mass_3d_lens(self, r: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The mass of the spherical deprojection inside radius ``r``, in arcsec**2."""
        return self.mixture(*args, **kwargs).mass_3d(r)

    def density_lens(self, r: ArrayLike, *args: Any, **kwargs: Any) -> Array:
        """The density of the spherical deprojection, in 1/arcsec."""
        return self.mixture(*args, **kwargs).density(r)
