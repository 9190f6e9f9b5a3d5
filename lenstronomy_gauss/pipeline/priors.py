"""A prior of ``fit``, and the text in which a user changes one."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..files import Refusal


class Prior(NamedTuple):
    """A truncated Gaussian, with the methods of scipy's distributions. A width of 0 fixes the value."""

    mean: float
    width: float
    lower: float = -math.inf
    upper: float = math.inf

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def median(self) -> float:
        return float(self.ppf(0.5)) if self.width else self.mean

    def ppf(self, probability: Any) -> Any:
        below, above = self._cdf_at_limits()
        return self.mean + self.width * ndtri(below + probability * (above - below))

    def logpdf(self, x: Any) -> Any:
        """The logarithm of the density, up to a constant."""
        return np.where((self.lower <= x) & (x <= self.upper), -0.5 * self.pull(x) ** 2, -math.inf)

    def pull(self, x: Any) -> Any:
        """The distance of ``x`` from the mean, in units of the width."""
        return (x - self.mean) / self.width

    def unit_normal(self, pulls: Any) -> Any:
        """The pulls, transformed to have a standard normal distribution under the truncated prior."""
        if math.isinf(self.lower) and math.isinf(self.upper):
            return pulls
        below, above = self._cdf_at_limits()
        return ndtri(np.clip((ndtr(pulls) - below) / (above - below), 1e-9, 1 - 1e-9))

    def parameter(self) -> Any:
        """An entry for `parameter_lists`: the start and the limits, or else the fixed value."""
        return (self.median(), self.lower, self.upper) if self.width else self.mean

    def _cdf_at_limits(self) -> Any:
        return ndtr(self.pull(np.array(self.support())))


class Default(NamedTuple):
    """A default prior, with a description of its parameter.

    ``form`` limits what a user may give (see `_FORMS`), and ``needs`` lists the features of a fit, beyond
    those of its component, without which it has no use.
    """

    prior: Prior
    meaning: str
    form: str = ""
    needs: tuple[str, ...] = ()


_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
_SETTING = re.compile(rf"([a-z_]+)\s*=\s*({_NUMBER})(?:\s*(?:\+/?-|±)\s*({_NUMBER}))?[\s,;]*")
_FORMS = {
    "free": ("a mean and a width", lambda mean, width: width > 0),
    "fixed": ("one number, without a width", lambda mean, width: width == 0),
    "centred": ("a mean of 0 and a width below 1", lambda mean, width: mean == 0 and 0 < width < 1),
    "": ("a value, or a mean and a width", lambda mean, width: width >= 0),
}


def parsed(given: Any, defaults: Mapping[str, Default]) -> dict[str, Prior]:
    """Parse priors from text such as ``"beta=0.1+-0.1 gradient=0"``, or a mapping to numbers and pairs."""
    if isinstance(given, str):
        text = given.strip().casefold()
        if _SETTING.sub("", text):
            raise Refusal(f"priors must read like 'beta=0.1+-0.1 gradient=0', not {given!r}")
        found = _SETTING.findall(text)
        given = {name: [float(x.replace(",", ".")) for x in numbers if x] for name, *numbers in found}
        if len(given) < len(found):
            raise Refusal(f"priors names one of {', '.join(given)} twice")
    if not isinstance(given, Mapping):
        raise Refusal(f"priors must be text, or a dictionary such as {{'beta': (0.1, 0.1)}}, not {given!r}")
    return {name: _checked(name, value, defaults) for name, value in given.items()}


def _checked(name: str, value: Any, defaults: Mapping[str, Default]) -> Prior:
    if name not in defaults:
        raise Refusal(f"there is no prior named {name!r}: choose among {', '.join(defaults)}")
    default, (form, valid) = defaults[name].prior, _FORMS[defaults[name].form]
    try:
        numbers = [float(x) for x in np.ravel(value)]
        mean, width = (numbers[0], 0.0) if len(numbers) == 1 else numbers
    except (TypeError, ValueError):
        mean = width = math.nan
    if not (valid(mean, width) and width < math.inf):
        raise Refusal(f"the prior of {name} takes {form}, not {value}")
    if not default.lower <= mean <= default.upper:
        raise Refusal(
            f"the prior of {name} must lie from {default.lower:g} to {default.upper:g}, not at {mean:g}"
        )
    return default._replace(mean=mean, width=width)


def as_text(priors: Mapping[str, Prior]) -> str:
    """The priors as the canonical text that is stored, which `parsed` reads back."""
    return " ".join(f"{name}={priors[name].mean!r}+-{priors[name].width!r}" for name in sorted(priors))
