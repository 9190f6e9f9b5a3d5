"""The search for a light that, once frozen into the stars, is again the light that fits."""

from collections.abc import Callable

import numpy as np

from ...inference.least_squares import Maximum
from .stars import Stars

_SETTLED, _CLOSE = 0.1, 0.5  # of its error: how far a parameter may move when the light is frozen again


def settle(stars: Stars, maximise: Callable[[], Maximum], rounds: int) -> Maximum:
    """Fit, and move the frozen light toward the fitted one, until freezing that would change nothing.

    Going all the way can circle for ever, so Aitken's rule sets the share from the last two gaps.
    """
    share, before, sizes = 1.0, None, []
    for remaining in reversed(range(rounds)):
        maximum = maximise()
        best, frozen = maximum.best, stars.frozen()
        fitted = stars.fitted(maximum.likelihood, best.vector)
        stars.freeze(fitted)
        gap = maximum.shift_under(stars.likelihood()) / best.errors
        sizes.append(np.abs(gap).max())
        # Amplitudes that go in and out of zero can keep a small gap open.
        stalled = len(sizes) > 6 and min(sizes[:-3]) < min(sizes[-3:]) and sizes[-1] < _CLOSE
        if sizes[-1] < _SETTLED or stalled or not remaining:
            break
        if before is not None:
            change = gap - before
            share = float(np.clip(-share * (before @ change) / (change @ change + 1e-300), 0.2, 1))
        stars.freeze(frozen + share * (fitted - frozen))
        before = gap
    stars.freeze(frozen)
    if sizes[-1] >= _CLOSE:
        maximum.doubts.append(
            f"the light has not settled in {rounds} rounds: another would move "
            f"{best.names[np.abs(gap).argmax()]} by {sizes[-1]:.2g} of its error"
        )
    return maximum
