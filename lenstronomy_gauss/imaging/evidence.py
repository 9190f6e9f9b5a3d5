"""The choice of a free source's prior by the evidence."""

import math

import numpy as np
from scipy import ndimage

from ..mixture import Array, ImpossibleModel
from .inversion import Inversion, Mapping, State
from .optics import Optics
from .source import SourcePrior, node_positions

_FLOOR = 0.01  # of the source's peak: the prior is never blind to a place
_PIVOT = 0.2  # of the peak: the spread there hardly depends on the envelope's power
_ROUGHLY = 0.05  # in chi**2
_LENGTH = 0.25
# For the logarithms of the block's factor and of the strength, the contrast, and the length in octaves.
_STEPS, _LOWER, _UPPER = np.array([[0.6, 0.4, 0.2, 1], [-3, -4, 0.25, -3], [1.25, 4, 1.35, 1]])


def ray_weights(optics: Optics, arcs: Array) -> Array:
    """For the grid's moments, from an image of the arcs. What is faint would only add noise."""
    smooth = (
        ndimage.gaussian_filter(arcs, 0.7)[optics.traced]
        * ndimage.maximum_filter(optics.frame.unmasked, 3)[optics.traced]
    )
    weights = np.repeat(np.maximum(smooth - 0.05 * smooth.max(), 0), optics.supersampling**2)
    if not weights.max() > 0:
        raise ImpossibleModel("the image has no light that a source could account for")
    return weights / weights.sum()


def first_inversion(optics: Optics, state: State, spreads: Array, arcs: Array, side: int) -> Inversion:
    """With a prior that falls away from the middle of the rays through these arcs."""
    weights = ray_weights(optics, arcs)
    brightness = weights @ np.repeat(arcs[optics.traced], optics.supersampling**2)
    envelope = np.exp(-np.abs(node_positions(side))).reshape(side, side) + _FLOOR
    prior = SourcePrior(weights, abs(brightness) * envelope, _LENGTH)
    return Inversion(
        Mapping(optics, state.columns, state.rays, weights, side), prior, spreads, state.data, _ROUGHLY
    )


def adapted(
    last: Inversion,
    optics: Optics,
    state: State,
    spreads: Array,
    arcs: Array,
    side: int,
    block: slice | None = None,
    thorough: bool = True,
) -> Inversion:
    """With a grid that follows these arcs, and a prior that is wide where the last source was bright.

    The evidence chooses that prior's strength and, if ``thorough``, its contrast and length too. It also
    chooses a factor on a ``block`` of the columns' ``spreads``.
    """
    mapping = Mapping(optics, state.columns, state.rays, weights := ray_weights(optics, arcs), side)
    brightness = last.source.at(mapping.grid.rays(node_positions(side))).reshape(side, side)
    seen = np.bincount(mapping.corners + side + 1, minlength=side**2).reshape(side, side) > 0
    smooth = ndimage.gaussian_filter(brightness * ndimage.maximum_filter(seen, 3), side / 28, mode="constant")
    # A source has no sky. What it holds of one is the galaxy's, and a prior that followed it would keep it.
    smooth -= max(np.percentile(brightness[ndimage.maximum_filter(seen, 3)], 35), 0)
    if not (peak := smooth.max()) > 0:
        raise ImpossibleModel("the source has no positive brightness")
    shape = (np.maximum(smooth, 0) / peak + _FLOOR) / _PIVOT

    def solved(choice: Array, start: Array | None) -> Inversion:
        factor, strength, contrast, octaves = choice
        prior = SourcePrior(weights, _PIVOT * peak * math.exp(strength) * shape**contrast, 2.0**octaves)
        scaled = spreads.copy()
        scaled[block or slice(0)] *= math.exp(factor)
        return Inversion(mapping, prior, scaled, state.data, _ROUGHLY, start)

    choice = np.array([0.0, 0.0, 0.9, math.log2(last.prior.length)])
    best = solved(choice, None)
    for step in np.diag(_STEPS)[[*([0] if block else []), 1, *([2, 3, 1] if thorough else [])]]:
        for direction in (-step, step):
            before = best
            while ((choice + direction >= _LOWER) & (choice + direction <= _UPPER)).all():
                if (trial := solved(choice + direction, best.amplitudes)).cost >= best.cost:
                    break
                best, choice = trial, choice + direction
            if best is not before:
                break
    return best


def emphasised(model: Array, seen: Array) -> Array:
    """An image for the grid to follow: the model's arcs, most of all where the light ``seen`` is sharp.

    Faint, smooth light would stretch the grid until it lost the knots and thin arcs.
    """
    model = np.maximum(model, 0)
    sharp = np.maximum(seen - ndimage.gaussian_filter(seen, 3), 0)
    return (model * (np.minimum(sharp, 2.5 * model) + 0.1 * np.clip(seen, 0, model) + 0.01 * model)) ** 0.75
