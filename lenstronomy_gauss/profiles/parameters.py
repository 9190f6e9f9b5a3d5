"""The values a parameter can take, and the errors for those it cannot."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..mixture import ImpossibleModel
from ..units import plain


class Domain(NamedTuple):
    """An open interval. Unlike a sampler's limits, it excludes only what is impossible."""

    lower: float
    upper: float
    description: str
    floor: float = -math.inf
    """Smaller values are raised to this floor, which changes no lens measurably and prevents overflow."""


FINITE = Domain(-math.inf, math.inf, "finite")
POSITIVE = Domain(0, math.inf, "positive and finite", floor=1e-20)
NOT_NEGATIVE = Domain(-5e-324, math.inf, "zero or positive, and finite")


def below(upper: float) -> Domain:
    """The domain of an inner slope."""
    return Domain(-math.inf, upper, f"below {upper:g}, or the central mass is infinite")


def checked(model: str, name: str, value: Any, domain: Domain = FINITE) -> float:
    """``value`` as a float, or an error that names the model, the parameter and the value."""
    if not isinstance(value, float):
        value = plain(name, value)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.reshape(())  # or float() warns, and in a later numpy fails
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{model}: {name} must be one real number, got {value!r}") from None
    lower, upper, description, floor = domain
    if not lower < number < upper:
        error = ImpossibleModel if math.isfinite(number) else ValueError  # a sampler never proposes a NaN
        raise error(f"{model}: {name} must be {description}, got {name}={number:g}")
    return number if number > floor else floor


def wrong_names(
    model: str, given: Mapping[str, Any], required: Iterable[str], known: Iterable[str]
) -> TypeError:
    """The error for parameters that are unknown, or else missing."""
    known = list(known)
    unknown = [name for name in given if name not in known]
    problem = "unknown" if unknown else "missing"
    names = unknown or [name for name in required if name not in given]
    return TypeError(
        f"{model}: {problem} parameter {', '.join(map(repr, names))}; it takes {', '.join(known)}"
    )
