"""Orbital anisotropy. Every model is a case of one logistic curve."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...mixture import AccuracyWarning, Array, ImpossibleModel
from ..galaxy import Component

_MIN_BETA, _MAX_ALPHA = -20.0, 30.0  # what the solvers' grids resolve


class Anisotropy(NamedTuple):
    """``beta(r) = inner + (outer - inner) / (1 + (radius / r)**sharpness)``, with ``radius`` in arcsec."""

    inner: float
    outer: float
    radius: float = 1.0
    sharpness: float = 1.0

    def tangential(self, r: Array) -> Array:
        """``1 - beta`` at radii in arcsec, without cancellation where beta nears 1."""
        if self.inner == self.outer:
            return np.full(r.shape, 1 - self.inner)
        y = np.exp(np.clip(self.sharpness * (np.log(r) - math.log(self.radius)), -300, 300))
        return (1 - self.inner + (1 - self.outer) * y) / (1 + y)


ISOTROPIC = Anisotropy(0.0, 0.0)


def warn_if_unresolved(curve: Anisotropy) -> None:
    """Warn if the anisotropy makes the pressure vary faster than the radial grid can resolve."""
    if min(curve.inner, curve.outer) < _MIN_BETA or curve.sharpness > _MAX_ALPHA:
        message = f"the dispersion loses accuracy for beta below {_MIN_BETA} or alpha above {_MAX_ALPHA}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)


MODELS: dict[str, tuple[tuple[str, ...], Callable[..., Anisotropy]]] = {
    "isotropic": ((), lambda: ISOTROPIC),
    "radial": ((), lambda: Anisotropy(1.0, 1.0)),
    "const": (("beta",), lambda beta: Anisotropy(beta, beta)),
    "OM": (("r_ani",), lambda r_ani: Anisotropy(0.0, 1.0, r_ani, 2.0)),
    "GOM": (("r_ani", "beta_inf"), lambda r_ani, beta_inf: Anisotropy(0.0, beta_inf, r_ani, 2.0)),
    "Colin": (("r_ani",), lambda r_ani: Anisotropy(0.0, 0.5, r_ani, 1.0)),
    "logistic": (("beta_0", "beta_inf", "r_ani", "alpha"), Anisotropy),
}


def parameter_names(model: str) -> tuple[str, ...]:
    """The parameters that an anisotropy model takes."""
    if model not in MODELS:
        raise ValueError(f"anisotropy_model must be one of {', '.join(MODELS)}, got {model!r}")
    return MODELS[model][0]


def check_names(model: str, parameters: Mapping[str, Any]) -> None:
    """Raise an error for missing or unknown anisotropy parameters."""
    expected = parameter_names(model)
    if parameters.keys() != set(expected):
        raise TypeError(f"anisotropy {model!r} takes the parameters {list(expected)}, got {list(parameters)}")


def anisotropy(model: str, parameters: Mapping[str, Any], light: list[Component]) -> Anisotropy | Array:
    """A model's anisotropy profile, or a constant beta per light Gaussian if ``beta`` has several values."""
    check_names(model, parameters)
    if model == "const" and not isinstance(parameters["beta"], float):
        betas = np.ravel(np.asarray(parameters["beta"], dtype=float))
        if betas.size != 1:
            return _per_gaussian(betas, light)
        parameters = {"beta": betas[0]}
    expected, curve = MODELS[model]
    return curve(*[checked(name, float(parameters[name])) for name in expected])


def _per_gaussian(betas: Array, light: list[Component]) -> Array:
    counts = [len(mixture) for _, mixture in light]
    for beta in betas:
        checked("beta", beta)
    if betas.size == sum(counts):
        return betas
    if betas.size == len(counts):
        return np.repeat(betas, counts)
    raise ValueError(
        f"beta needs one value, one per light component ({len(counts)}) "
        f"or one per light Gaussian ({sum(counts)}), got {betas.size}"
    )


def checked(name: str, value: float) -> float:
    """The value of an anisotropy parameter, if it is allowed."""
    if not math.isfinite(value):
        raise ValueError(f"anisotropy: {name} must be finite, got {value}")
    if name.startswith("beta"):
        if value > 1:
            raise ImpossibleModel(f"anisotropy: {name} must be at most 1, got {value}")
    elif value <= 0:
        raise ImpossibleModel(f"anisotropy: {name} must be positive, got {value}")
    return value
