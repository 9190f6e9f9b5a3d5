"""Finite differences in one parameter that avoid a function's discontinuities, kinks and bounds.

Our results are smooth to about 1e-10, but step by up to their tolerance wherever a method or a grid
changes. A difference across such a step would be wrong by several per cent, so each stencil is checked by its
second difference, and is replaced by a one-sided or shorter stencil if that is too large.
"""

import math
import warnings
from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple

import numpy as np

from ..mixture import AccuracyWarning, Array

# Ratios of second to first differences. The error is ratio**2 / 3 from truncation, or the ratio from a jump.
_ACCEPTABLE, _UNRESOLVED = 3e-3, 0.1
_SMOOTH = 7  # in relative steps: an upper bound on that ratio for an ordinary parameter
_LARGEST_JUMP = 1e-4  # relative to the function; a larger jump is a real feature
_SHRINK, _SHORTENINGS = 16, 6

# Three neighbouring nodes, in steps from the parameter, and their weights in its derivative.
_CENTRAL = {-1: -0.5, 0: 0.0, 1: 0.5}
_BESIDE = ({0: -1.5, 1: 2.0, 2: -0.5}, {-2: 0.5, -1: -2.0, 0: 1.5})
_APART = ({1: -2.5, 2: 4.0, 3: -1.5}, {-3: 1.5, -2: -4.0, -1: 2.5})  # for a value that is a special case


class Sample(NamedTuple):
    """A function's result at one value of the parameter."""

    result: Any
    signature: Array
    """A numerical summary of the result, in a single unit, that is smooth wherever the result is."""
    family: Hashable = None
    """A label of the result's representation. Only results with the same label can be subtracted."""


Stencil = list[tuple[float, Any]]
"""Pairs of weight and result, whose weighted sum is the derivative. The weights add up to zero."""


def step(value: float, relative: float) -> float:
    """The initial finite-difference step that `stencil` tries."""
    return relative * max(abs(value), 1.0)


def stencil(
    name: str, function: Callable[[float], Sample], value: float, here: Sample, relative: float
) -> Stencil:
    """Choose a finite-difference stencil for ``function``, whose result at ``value`` is ``here``.

    It may raise ValueError elsewhere. A shorter ``relative`` step detects smaller jumps, with more rounding.
    """
    least, best = _Neighbours(function, value, here, relative).smoothest()
    for _ in range(_SHORTENINGS):
        if least <= _ACCEPTABLE:
            break
        relative /= _SHRINK
        bend, found = _Neighbours(function, value, here, relative).smoothest()
        # A shorter step reduces truncation but amplifies noise; one that changes nothing is too short.
        if 0 < bend < least / 4:
            least, best = bend, found
        elif least < _UNRESOLVED:
            break
    if not best:
        raise ValueError(f"{name} has no derivative at {value:g}: the model is impossible on both sides")
    if least > _ACCEPTABLE:
        message = f"the derivative with respect to {name} is not accurate: the model is noisy in it"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return best


class _Neighbours:
    """A function's results at integer multiples of a step from a value, evaluated on demand."""

    def __init__(
        self, function: Callable[[float], Sample], value: float, here: Sample, relative: float
    ) -> None:
        self._function, self._value, self._here, self._relative = function, value, here, relative
        self._size, self._height = step(value, relative), float(abs(here.signature).max())
        self._samples: dict[int, Sample | None] = {0: here}

    def smoothest(self) -> tuple[float, Stencil]:
        bend, weights = self._bend(_CENTRAL), _CENTRAL
        rough = _ACCEPTABLE < bend < math.inf
        for sides, enough in ((_BESIDE, _SMOOTH * self._relative), (_APART, _ACCEPTABLE)):
            for side in sides if bend > enough else ():
                other = self._bend(side)
                if rough and other <= _ACCEPTABLE:  # in noise, one stencil of several is smooth by chance
                    further = self._bend([node + (1 if max(side) > 0 else -1) for node in side])
                    other = max(other, further) if further < math.inf else other
                # For a smooth function all three ratios agree, and the central stencil is the most accurate.
                if other < (0.7 * bend if weights is _CENTRAL else bend):
                    bend, weights = other, side
        if bend == math.inf:
            return bend, []
        samples = ((weight, self._at(node)) for node, weight in weights.items() if weight)
        return bend, [(weight / self._size, sample.result) for weight, sample in samples if sample]

    def _at(self, node: int) -> Sample | None:
        if node not in self._samples:
            try:
                self._samples[node] = self._function(self._value + node * self._size)
            except ValueError:
                self._samples[node] = None
        return self._samples[node]

    def _bend(self, nodes: Collection[int]) -> float:
        low, middle, high = map(self._at, nodes)
        if low is None or middle is None or high is None or not low.family == middle.family == high.family:
            return math.inf
        below, above = middle.signature - low.signature, high.signature - middle.signature
        first, second = float(np.abs(above + below).max()) / 2, float(np.abs(above - below).max())
        if 0 not in nodes:
            gap = abs(middle.signature - self._here.signature).max()
            if gap > 3 * first + _LARGEST_JUMP * self._height:
                return math.inf
        # At a stationary point, the derivative is measured against the function itself.
        return (
            second / max(first, self._relative * self._height, 1e-300) if math.isfinite(second) else math.inf
        )
