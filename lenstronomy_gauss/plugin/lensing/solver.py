"""Support in lenstronomy's four-point solver for one of this package's models as the first lens.

The solver recognises models by name. It solves an ``EPL`` for ``theta_E``, the ellipse and the centre, and
needs nothing else from it. So our model is presented under that name, with the amplitude as ``theta_E``.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from lenstronomy.LensModel.Solver.solver4point import Solver4Point

from ...mixture import ImpossibleModel
from ...profiles.catalogue import AMPLITUDES
from .base import GEOMETRY_LIMITS, MixtureLens
from .haloes import HaloLens
from .models import lens_profile

KwargsList = list[dict[str, Any]]

_AMPLITUDES = (*AMPLITUDES, "rho_s", "scale_factor", "amp")


def install() -> None:
    """Wrap the solver's public methods. For lenstronomy's own models the wrappers do nothing."""
    for name, wrapper in _WRAPPERS.items():
        method = getattr(Solver4Point, name)
        if not hasattr(method, "wrapped_by_lenstronomy_gauss"):
            setattr(Solver4Point, name, _around(method, wrapper))


class _ShownAsEPL:  # pickles of a fit that uses the solver refer to this name
    """A LensModel whose first model goes by the name ``EPL``, and its ``amplitude`` by ``theta_E``."""

    def __init__(self, model: Any, amplitude: str) -> None:
        self._model, self._amplitude = model, amplitude
        self.lens_model_list = ["EPL", *model.lens_model_list[1:]]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # unpickling asks before there is a model
            raise AttributeError(name)
        return getattr(self._model, name)

    def as_epl(self, kwargs: KwargsList) -> KwargsList:
        return _renamed(kwargs, self._amplitude, "theta_E")

    def from_epl(self, kwargs: KwargsList) -> KwargsList:
        return _renamed(kwargs, "theta_E", self._amplitude)

    def alpha(self, x: Any, y: Any, kwargs: KwargsList, **options: Any) -> Any:
        return self._trial(self._model.alpha, x, y, kwargs, options)

    def ray_shooting(self, x: Any, y: Any, kwargs: KwargsList, **options: Any) -> Any:
        return self._trial(self._model.ray_shooting, x, y, kwargs, options)

    def _trial(self, method: Callable[..., Any], x: Any, y: Any, kwargs: KwargsList, options: Any) -> Any:
        try:
            return method(x, y, self.from_epl(kwargs), **options)
        except ImpossibleModel:
            if kwargs[0].get("theta_E", 0) >= 0:
                raise
            return 1e6 * np.asarray(x), 1e6 * np.asarray(y)  # a large residual, so the solver steps back


def _renamed(kwargs: KwargsList, old: str, new: str) -> KwargsList:
    return [{new if key == old else key: value for key, value in kwargs[0].items()}, *kwargs[1:]]


def _around(method: Callable[..., Any], wrapper: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def wrapped(self: Any, *args: Any, **kwargs: Any) -> Any:
        return wrapper(functools.partial(method, self), self, *args, **kwargs)

    vars(wrapped)["wrapped_by_lenstronomy_gauss"] = True
    return wrapped


def _init(
    method: Callable[..., None],
    _: Any,
    lensModel: Any,
    solver_type: str = "PROFILE",
    *args: Any,
    **kwargs: Any,
) -> None:
    if (first := lens_profile(lensModel.lens_model_list[0])) is not None:
        lensModel = _ShownAsEPL(lensModel, "theta_E" if solver_type == "CUSTOM" else _amplitude(first))
    method(lensModel, solver_type, *args, **kwargs)


def _amplitude(profile: MixtureLens) -> str:
    names = [name for name in _AMPLITUDES if name in profile.param_names]
    if isinstance(profile, HaloLens) or not (names and GEOMETRY_LIMITS.keys() <= set(profile.param_names)):
        raise ValueError(
            f"the four-point solver sets the first lens model's e1, e2, centre and amplitude (one of "
            f"{', '.join(_AMPLITUDES)}), but {profile!r} has {', '.join(profile.param_names)}; "
            "put another model first"
        )
    return names[0]


def _constraint_lensmodel(
    method: Callable[..., Any],
    solver: Any,
    x_pos: Any,
    y_pos: Any,
    kwargs_list: Any,
    *args: Any,
    **kwargs: Any,
) -> Any:
    if not isinstance(model := solver.lensModel, _ShownAsEPL):
        return method(x_pos, y_pos, kwargs_list, *args, **kwargs)
    solved, accuracy = method(x_pos, y_pos, model.as_epl(kwargs_list), *args, **kwargs)
    return model.from_epl(solved), accuracy


def _add_fixed_lens(
    method: Callable[..., Any], solver: Any, kwargs_fixed_lens_list: Any, kwargs_lens_init: Any
) -> Any:
    if not isinstance(model := solver.lensModel, _ShownAsEPL):
        return method(kwargs_fixed_lens_list, kwargs_lens_init)
    return model.from_epl(method(model.as_epl(kwargs_fixed_lens_list), model.as_epl(kwargs_lens_init)))


_WRAPPERS: dict[str, Callable[..., Any]] = {
    "__init__": _init,
    "constraint_lensmodel": _constraint_lensmodel,
    "add_fixed_lens": _add_fixed_lens,
}
