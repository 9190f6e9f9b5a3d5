"""Whether the images on opposite sides of a lens predict each other.

The likelihood cannot tell a true lens from a false one, since a free source fits any singly imaged light.
"""

from typing import NamedTuple

import numpy as np

from ..diagnostics import Diagnostic
from ..mixture import Array
from .inversion import ROUGH_TOLERANCE, Inversion


class CounterImageTest(NamedTuple):
    """How well the source, reconstructed from the lens's brighter side alone, predicts the fainter side.

    Attributes
    ----------
    gain
        The fall in ``-2 ln L`` when one source serves both sides, in place of a source for each.
    amplitude, significance
        The prediction's fitted amplitude, which is 1 for a true lens, and its signal-to-noise ratio.
    correlation
        The correlation between the prediction and the model fitted to both sides.
    arcs
        The signal-to-noise ratio of both sides together.
    """

    gain: float
    amplitude: float
    significance: float
    correlation: float
    arcs: float

    @property
    def diagnostic(self) -> Diagnostic | None:
        """A diagnostic, unless the prediction holds. The thresholds were chosen on real lenses."""
        detected = self.significance > 9 and self.arcs > 14
        if detected and abs(self.amplitude - 1) < 0.25 and self.correlation > 0.93:
            return None
        if self.arcs < 22:
            sentence = f"any arcs are too faint to trust: their signal-to-noise ratio is {self.arcs:.0f}"
            return Diagnostic("no_arcs", sentence)
        sentence = (
            f"the counter-image is detected at {self.significance:.0f} sigma, {self.amplitude:.2f} times as "
            f"bright as predicted, and with a correlation of {self.correlation:.2f}"
        )
        return Diagnostic("no_counter_image", sentence)


def counter_image_test(whole: Inversion, center: complex) -> CounterImageTest:
    """The counter-image test, on halves of the image split through ``center`` so that one has most light."""
    mapping, optics = whole.mapping, whole.mapping.optics
    frame, rows = optics.frame, mapping.columns.exact * whole.prior_widths[:, None]
    normal = rows @ rows.T + np.eye(len(rows))

    def product(first: Array, second: Array) -> float:
        """The inner product of two whitened images, marginalised over the galaxy's linear terms."""
        return float(first @ second - rows @ first @ np.linalg.solve(normal, rows @ second))

    power = (frame.unmasked * np.maximum(whole.arcs, 0) / frame.noise) ** 2
    offsets = frame.points - center
    halves = [(offsets * turn).real > 0 for turn in np.exp(2j * np.pi * np.arange(24) / 24)]
    brighter = max(halves, key=lambda half: power[half].sum())
    sides = [mapping.through(half) for half in (brighter, ~brighter)]
    images = [optics.whitened(side.arcs(whole.amplitudes)) for side in sides]
    alone = [
        Inversion(side, whole.prior, whole.prior_widths, whole.data - other, ROUGH_TOLERANCE)
        for side, other in zip(sides, images[::-1], strict=True)
    ]
    residual, arcs = whole.data - sum(images), images[0] + images[1]
    null_cost = product(residual, residual) + np.linalg.slogdet(normal)[1]
    gain = float(sum(each.cost for each in alone) - whole.cost - null_cost)
    predicted = optics.whitened(sides[1].arcs(alone[0].amplitudes))
    norm, overlap = max(product(predicted, predicted), 1e-30), product(predicted, residual + images[1])
    correlation = product(predicted, images[1]) / (norm * max(product(images[1], images[1]), 1e-30)) ** 0.5
    amplitude, significance = overlap / norm, overlap / norm**0.5
    return CounterImageTest(gain, amplitude, significance, correlation, product(arcs, arcs) ** 0.5)
