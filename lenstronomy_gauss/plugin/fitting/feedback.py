"""The errors of a fit whose stars follow a light that was fitted too.

The likelihood holds the stars' light L fixed, so its errors leave out two things. L has noise of its own. And
a push on the parameters v changes the light that fits best, which moves v again. To first order::

    dv = push + V dL
    dL = F push + T dL + noise

V is how the best fit moves with the frozen light, F how the fitted light moves with v, and T how it moves
with the frozen light, once v has followed.
"""

from typing import NamedTuple

import numpy as np

from ...inference.least_squares import BestFit, Maximum
from ...mixture import Array
from .stars import Stars

_NOISE_DRAWS = 100
_NUDGE = 0.1  # of an error


class Feedback(NamedTuple):
    """What turns the scatter of a fit with frozen light into that of one whose light is fitted."""

    gain: Array
    """dv for a unit push."""
    noise: Array
    """dv for draws of the light's noise, in rows."""

    @classmethod
    def of(cls, stars: Stars, maximum: Maximum) -> "Feedback":
        best, likelihood, frozen = maximum.best, maximum.likelihood, stars.frozen()
        fitted, root = stars.fitted(likelihood, best.vector), best.root
        noise = stars.refitted(likelihood, best.vector, _NOISE_DRAWS)
        noise -= noise.mean(axis=0)
        pushed = np.zeros((len(root), frozen.size))  # F, along the posterior's own axes
        for change, axis in zip(pushed, root.T, strict=True):
            if step := next((s for s in (_NUDGE, -_NUDGE) if best.allows(best.vector + s * axis)), 0):
                change[:] = (stars.fitted(likelihood, best.vector + step * axis) - fitted) / step
        # From here on, light is in units of its error, without the numbers that never change.
        errors = np.sqrt(noise.var(axis=0) + (pushed**2).sum(axis=0))
        varied = np.flatnonzero(errors > 1e-12 * np.abs(fitted))
        moves, returns = np.zeros((varied.size, len(root))), np.zeros((varied.size, varied.size))  # V and T
        try:
            for row, k in enumerate(varied):
                stars.freeze(frozen + _NUDGE * errors[k] * (np.arange(frozen.size) == k))
                other = stars.likelihood()
                moves[row] = maximum.shift_under(other) / _NUDGE
                moved = np.clip(best.vector + _NUDGE * moves[row], best.lower, best.upper)
                returns[row] = (stars.fitted(other, moved) - fitted)[varied] / errors[varied] / _NUDGE
        finally:
            stars.freeze(frozen)
        settled = np.linalg.solve(np.eye(varied.size) - returns, _for_one_light(moves, best, stars.names))
        settled /= errors[varied, None]
        gain = np.linalg.solve(root.T, root.T + pushed[:, varied] @ settled).T.astype(float)
        return cls(gain, noise[:, varied] @ settled)

    def covariance(self, frozen: Array) -> Array:
        return self.gain @ frozen @ self.gain.T + self.noise.T @ self.noise / len(self.noise)

    def spread(self, offsets: Array, random: np.random.Generator) -> Array:
        """The same for offsets from the posterior's centre, in rows."""
        weights = random.standard_normal((len(offsets), len(self.noise))) / np.sqrt(len(self.noise))
        return offsets @ self.gain.T + weights @ self.noise


def _for_one_light(moves: Array, best: BestFit, amplitudes: list[str]) -> Array:
    """Take out of the stars' amplitudes what only makes up for another light's mass inside the arcs.

    Parameters are read with the one frozen light, where that part would pass for a change in the total mass.
    """
    if not (chosen := [k for k, name in enumerate(best.names) if name in amplitudes]):
        return moves
    scales = np.outer(best.errors, best.errors)
    precision = (np.linalg.inv(best.covariance / scales) / scales)[chosen]
    moves = moves.copy()
    moves[:, chosen] -= np.linalg.solve(precision[:, chosen], precision @ moves.T).T
    return moves
