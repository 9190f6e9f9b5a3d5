"""Whether the images on opposite sides of a lens predict each other.

The likelihood cannot tell a true lens from a false one, since a free source fits any light that it sees once.
"""

from typing import NamedTuple

import numpy as np

from ..diagnostics import Diagnostic
from ..mixture import Array
from .inversion import Inversion

_ROUGHLY = 0.05  # in chi**2


class Agreement(NamedTuple):
    """Of the fainter side with what the source, solved from the brighter side alone, predicts there.

    Attributes
    ----------
    gain
        The fall in ``-2 ln L`` when one source serves both sides, in place of a source for each.
    amplitude, significance
        Of the prediction in the data: its factor, which is 1 for a true lens, and its signal over noise.
    correlation
        Between the prediction and the model that has seen both sides.
    arcs
        The signal over noise of both sides together.
    """

    gain: float
    amplitude: float
    significance: float
    correlation: float
    arcs: float

    @property
    def diagnostic(self) -> Diagnostic | None:
        """One unless the prediction holds. The limits were chosen on real lenses."""
        if (
            self.significance > 9
            and abs(self.amplitude - 1) < 0.25
            and self.correlation > 0.93
            and self.arcs > 14
        ):
            return None
        if self.arcs < 22:
            return Diagnostic(
                "no_arcs", f"any arcs are too faint to trust: their signal is {self.arcs:.0f} times the noise"
            )
        sentence = (
            f"the counter-image is seen at {self.significance:.0f} sigma, {self.amplitude:.2f} times as "
            f"bright as predicted, and with a correlation of {self.correlation:.2f}"
        )
        return Diagnostic("no_counter_image", sentence)


def agreement(whole: Inversion, center: complex) -> Agreement:
    """The sides are the halves of the image, split through ``center`` so that one has most of the arcs."""
    mapping, optics = whole.mapping, whole.mapping.optics
    frame, rows = optics.frame, mapping.columns.exact * whole.spreads[:, None]
    normal = rows @ rows.T + np.eye(len(rows))

    def product(first: Array, second: Array) -> float:
        """With the galaxy's freedom marginalised."""
        return float(first @ second - rows @ first @ np.linalg.solve(normal, rows @ second))

    power, offsets = (frame.unmasked * np.maximum(whole.arcs, 0) / frame.noise) ** 2, frame.points - center
    halves = [(offsets * turn).real > 0 for turn in np.exp(2j * np.pi * np.arange(24) / 24)]
    brighter = max(halves, key=lambda half: power[half].sum())
    sides = [mapping.through(half) for half in (brighter, ~brighter)]
    images = [optics.whitened(side.arcs(whole.amplitudes)) for side in sides]
    alone = [
        Inversion(side, whole.prior, whole.spreads, whole.data - other, _ROUGHLY)
        for side, other in zip(sides, images[::-1], strict=True)
    ]
    left, arcs = whole.data - sum(images), images[0] + images[1]
    gain = sum(each.cost for each in alone) - whole.cost - product(left, left) - np.linalg.slogdet(normal)[1]
    predicted = optics.whitened(sides[1].arcs(alone[0].amplitudes))
    norm, overlap = max(product(predicted, predicted), 1e-30), product(predicted, left + images[1])
    correlation = product(predicted, images[1]) / np.sqrt(norm * max(product(images[1], images[1]), 1e-30))
    return Agreement(
        float(gain), overlap / norm, overlap / norm**0.5, float(correlation), product(arcs, arcs) ** 0.5
    )
