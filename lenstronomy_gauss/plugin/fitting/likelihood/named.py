"""The parameters that a likelihood's terms give priors for, by name."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy.stats import norm

from ...kinematics.sampled import quantiles


def named_priors(terms: Iterable[Any]) -> dict[str, Any]:
    """The terms' priors, by parameter name. Terms that name the same parameter share it and its prior."""
    priors: dict[str, Any] = {}
    for term in terms:
        for name, prior in getattr(term, "_priors", {}).items():
            if not np.allclose(
                quantiles(priors.setdefault(name, prior)), quantiles(prior), rtol=1e-9, atol=0
            ):
                raise ValueError(f"two terms give {name} different priors, but it is one parameter")
    return priors


def starting_values(priors: Mapping[str, Any], last: Mapping[str, float]) -> dict[str, float]:
    """Each named parameter's value from the last fit if its prior allows it, or else the prior's median."""
    return {
        name: last[name]
        if name in last and math.isfinite(prior.logpdf(last[name]))
        else float(prior.median())
        for name, prior in priors.items()
    }


def log_density(prior: Any) -> Callable[[float], float]:
    """The prior's ``logpdf``. A Gaussian's bypasses scipy's checks, which cost as much as a lens model."""
    if type(getattr(prior, "dist", None)) is not type(norm):
        return prior.logpdf
    return functools.partial(_gaussian, float(prior.mean()), float(prior.std()))


def _gaussian(mean: float, width: float, x: float) -> float:
    return -0.5 * ((x - mean) / width) ** 2 - math.log(math.sqrt(2 * math.pi) * width)


def precision(prior: Any) -> float:
    """Minus the curvature of the log-prior across its whole width: a histogram has none on a smaller scale,
    and a peak that is a kink has far too much."""
    points = quantiles(prior)[::3]
    slopes = np.diff(prior.logpdf(points)) / np.diff(points)
    return max(float(2 * (slopes[0] - slopes[1]) / np.ptp(points)), 0.0)
