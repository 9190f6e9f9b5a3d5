"""hierArc's kinematic constraints, computed with our Jeans solvers. Import them in place of hierArc's.

The classes are hierArc's, with its arguments and its output. Each also takes the keyword ``shape``, "oblate"
or "prolate". If the installed hierArc is spherical only, as 1.2.0 is, they take three more:
``axial_symmetry``, the ``inclination`` in degrees, and the mass's projected axis ratio ``q_total_mass``.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from lenstronomy.Util.param_util import ellipticity2phi_q, phi_q2_ellipticity

from .diagnostics import warn
from .kinematics.jeans.solver import Solver
from .mixture import Array
from .plugin.kinematics.api import TDCosmography
from .plugin.kinematics.components import Kwargs
from .units import plain

try:
    from hierarc.LensPosterior import (
        base_config,
        ddt_kin_constraints,
        ddt_kin_gauss_constraints,
        kin_constraints,
        kin_constraints_composite,
    )
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"lenstronomy_gauss.hierarc needs {error.name}: pip install 'lenstronomy-gauss[hierarc]'",
        name=error.name,
    ) from error

__all__ = [
    "BaseLensConfig",
    "DdtGaussKinConstraints",
    "DdtKinConstraints",
    "KinConstraints",
    "KinConstraintsComposite",
]

_SPHERICAL_ONLY = "axial_symmetry" not in inspect.signature(base_config.BaseLensConfig.__init__).parameters
_ADDED = ("shape", "axial_symmetry", "inclination", "q_total_mass") if _SPHERICAL_ONLY else ("shape",)
_CENTER = "center_x", "center_y"


def _constructor(theirs: Callable[..., None]) -> Callable[..., None]:
    """Wrap a hierArc constructor so that it accepts astropy quantities and our extra keywords."""

    @functools.wraps(theirs)
    def __init__(self: "BaseLensConfig", *args: Any, **kwargs: Any) -> None:
        added = {name: plain(name, kwargs.pop(name)) for name in _ADDED if name in kwargs}
        bound = inspect.signature(theirs).bind(self, *args, **kwargs)
        bound.arguments = plain("", bound.arguments)
        theirs(*bound.args, **bound.kwargs)
        self._set_geometry(bound.arguments | added)

    return __init__


class BaseLensConfig(base_config.BaseLensConfig, TDCosmography):
    """hierArc's base lens configuration, with the kinematics of `lenstronomy_gauss.TDCosmography`."""

    __init__ = _constructor(base_config.BaseLensConfig.__init__)

    def _set_geometry(self, arguments: Kwargs) -> None:
        solver = Solver(
            "isotropic", arguments.get("axial_symmetry", "spherical"), arguments.get("shape", "oblate")
        )
        self.axial_symmetry, self.shape = solver.symmetry, solver.shape
        self._fixed_inclination, self._mass_ellipse = arguments.get("inclination"), {}
        if solver.symmetry == "spherical":
            return
        light = _first_light(self._kwargs_lens_light or [{}])
        if _SPHERICAL_ONLY and ("e1" not in light or self._Hernquist_approx):
            raise ValueError(
                "an axisymmetric model needs e1 and e2 in kwargs_lens_light, and hernquist_approx=False; "
                "a composite one needs that light as one MULTI_GAUSSIAN"
            )
        angle, axis_ratio = ellipticity2phi_q(light.get("e1", 0), light.get("e2", 0))
        if arguments.get("q_total_mass") is not None:
            axis_ratio = arguments["q_total_mass"]
            if not 0 < axis_ratio <= 1:
                raise ValueError(f"q_total_mass must be above 0 and at most 1, got {axis_ratio}")
        elif len(self._lens_model_list) > 1:  # the stars have the light's ellipse already
            if not _SPHERICAL_ONLY and axis_ratio < 1:
                warn(
                    "the stellar mass is as flat as the light here, but round in hierArc's own class. "
                    "J can differ by 10%: give q_total_mass=1 for hierArc's model"
                )
            return
        self._mass_ellipse = dict(zip(("e1", "e2"), phi_q2_ellipticity(angle, axis_ratio), strict=True))

    def velocity_dispersion_map_dimension_less(
        self,
        kwargs_lens: Sequence[Kwargs],
        kwargs_lens_light: Sequence[Any],
        kwargs_anisotropy: Kwargs,
        inclination: float | None = 90,
        *args: Any,
        **kwargs: Any,
    ) -> Array:
        """The dimensionless kinematic term J in each aperture bin, for hierArc's draw of mass and light."""
        if _SPHERICAL_ONLY or self.kinematics_backend == "galkin":
            kwargs_lens_light = _at_origin(kwargs_lens_light)  # there, apertures are measured from the galaxy
        light = _first_light(kwargs_lens_light)
        geometry = {key: light.get(key, 0.0) for key in _CENTER} | self._mass_ellipse
        return super().velocity_dispersion_map_dimension_less(
            [{**mass, **geometry} for mass in kwargs_lens],
            kwargs_lens_light,
            kwargs_anisotropy,
            inclination if self._fixed_inclination is None else self._fixed_inclination,
            *args,
            **kwargs,
        )


class KinConstraints(BaseLensConfig, kin_constraints.KinConstraints):
    """The kinematic constraints of a power-law lens."""

    __init__ = _constructor(kin_constraints.KinConstraints.__init__)

    def anisotropy_scaling(self) -> list[Array]:
        """The ratio of J to its fiducial value in each bin, on the grid of `kin_scaling_param_array`.

        hierArc's grid extends to radial orbits, which can be unphysical in a flattened galaxy. Where the
        second moment is negative the entry is zero, since hierArc's likelihood treats NaN as a perfect fit.
        """
        self._needs_every_segment = False
        try:
            grids = np.array(super().anisotropy_scaling())
        finally:
            del self._needs_every_segment
        # hierArc's main branch gives a composite an axis for q_intrinsic even if that is not scaled.
        grids = grids.reshape(len(grids), *map(len, self.kin_scaling_param_array))
        missing = np.isnan(grids)
        empty_bins = missing.reshape(len(grids), -1).all(axis=1)
        if empty_bins.any():
            super().anisotropy_scaling()  # raises, unless those segments are bins without spaxels
        missing[empty_bins] = False
        if missing.any():
            first = np.argwhere(missing.any(axis=0))[0]
            nodes = zip(self.param_name_list, self.kin_scaling_param_array, first, strict=True)
            where = ", ".join(f"{name}={axis[i]:.3g}" for name, axis, i in nodes)
            warn(
                f"the second moment is negative in some segment at {missing.any(axis=0).sum()} of the grid's "
                f"{grids[0].size} nodes, first at {where}. Those orbits are unphysical, so J is set to zero "
                "there: keep the sampler's bounds away from them"
            )
        return list(np.where(missing, 0.0, grids))

    def _get_inclination_angle(self, q_obs: float, q_intrinsic: float) -> float | None:
        if self.shape == "prolate":  # hierArc's formula holds for the polar axis over the equatorial one
            q_obs, q_intrinsic = 1 / q_obs, max(q_intrinsic, 1 / q_intrinsic)
        return super()._get_inclination_angle(q_obs, q_intrinsic)


class KinConstraintsComposite(KinConstraints, kin_constraints_composite.KinConstraintsComposite):
    """The kinematic constraints of a composite lens of stars and a dark halo."""

    __init__ = _constructor(kin_constraints_composite.KinConstraintsComposite.__init__)

    def j_kin_draw_composite_m2l(self, *args: Any, **kwargs: Any) -> Array:
        """The kinematic term J for a joint draw of the halo's parameters and ``log_m2l``.

        hierArc 1.2.0 multiplies the light by ``log_m2l`` itself, whereas we use ``10**log_m2l``.
        """
        arguments = inspect.signature(super().j_kin_draw_composite_m2l).bind(*args, **kwargs).arguments
        draw = list(self.draw_lens(no_error=arguments.get("no_error", False)))
        log_m2l, drawn = draw.pop(2), copy.copy(self)
        drawn.draw_lens = lambda no_error: draw  # type: ignore[method-assign]
        return drawn.j_kin_draw_composite(**arguments, log_m2l=log_m2l)


class DdtKinConstraints(KinConstraints, ddt_kin_constraints.DdtKinConstraints):
    """Kinematic constraints, with samples of the time-delay distance."""

    __init__ = _constructor(ddt_kin_constraints.DdtKinConstraints.__init__)


class DdtGaussKinConstraints(KinConstraints, ddt_kin_gauss_constraints.DdtGaussKinConstraints):
    """Kinematic constraints, with a Gaussian time-delay distance."""

    __init__ = _constructor(ddt_kin_gauss_constraints.DdtGaussKinConstraints.__init__)


def _first_light(kwargs_lens_light: Sequence[Any]) -> Kwargs:
    """The first component of the light, or of the first observation's light."""
    first = kwargs_lens_light[0]
    return first[0] if isinstance(first, Sequence) else first


def _at_origin(light: Any) -> Any:
    if isinstance(light, Sequence):
        return [_at_origin(part) for part in light]
    return {key: value for key, value in light.items() if key not in _CENTER}
