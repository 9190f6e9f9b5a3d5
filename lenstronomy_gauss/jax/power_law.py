"""The derivatives of the power law, whose lensing is computed from its own series, not from Gaussians."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..mixture import MAX_ELLIPTICITY, Array
from ..plugin.lensing.base import MixtureLens
from ..plugin.lensing.power_law import PowerLawLens
from .bridge import Parameters
from .differences import Sample, stencil
from .responses import DIFFERENCED, MOTIONS, Body, Field, Response, Terms, field_of

_STEP = 1e-4
_ROUND_AND_CENTRED = dict.fromkeys(MOTIONS[1:], 0.0)


class PowerLawJacobian:
    """The derivatives of one field of EPL_GAUSS_DEC, at flat coordinates and one vector of parameters."""

    def __init__(
        self, lens: MixtureLens, order: int, parameters: Parameters, vector: Array, x: Array, y: Array
    ) -> None:
        self._name, self._order, self._parameters, self._x, self._y = lens._name, order, parameters, x, y
        self._kwargs = _ROUND_AND_CENTRED | parameters.tree(vector)
        ellipse = {name: self._kwargs[name] for name in MOTIONS[1:]}
        if math.hypot(ellipse["e1"], ellipse["e2"]) > MAX_ELLIPTICITY:
            raise ValueError(
                f"{self._name} has no derivatives where |e| is above {MAX_ELLIPTICITY}: {ellipse}"
            )
        self._response = Response(order, Body(self._field, ellipse, 1.0), x, y)

    def rows(self, varied: list[int]) -> Iterator[Terms]:
        """Yield the derivative with respect to each varied parameter, and then to x and y."""
        yield from map(self._by_parameter, varied)
        for axis in range(2):
            yield iter([(1.0, self._response.slopes[axis])])

    def _field(self, order: int, x: Array, y: Array, tolerance: float, **changes: float) -> Field:
        return field_of(_lens(tolerance), order, x, y, self._kwargs | changes)

    def _by_parameter(self, index: int) -> Terms:
        (name,) = self._parameters.path(index)
        value = self._kwargs[name]
        if name in MOTIONS:
            yield self._response.to(name)
        elif name == "theta_E" and value > 0:
            yield (self._kwargs["gamma"] - 1) / value, self._response.value
        else:
            at = functools.partial(self._sample, name)
            for weight, other in stencil(f"{name} of {self._name}", at, value, at(value), _STEP):
                yield weight, self._field(self._order, self._x, self._y, DIFFERENCED, **{name: other})

    def _sample(self, name: str, value: float) -> Sample:
        """The potential at one point, which selects the stencil because it diverges as gamma nears 3."""
        changes = {name: value, **_ROUND_AND_CENTRED}
        return Sample(value, self._field(0, np.ones(1), np.zeros(1), DIFFERENCED, **changes)[0])


@functools.cache
def _lens(tolerance: float) -> PowerLawLens:
    lens = PowerLawLens()
    lens._tolerance = tolerance  # below the usual limit, which only decompositions need
    return lens
