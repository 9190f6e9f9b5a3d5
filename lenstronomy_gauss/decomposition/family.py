"""Decompositions of a family of profiles with one shape parameter, by interpolation between exact ones.

Gaussians add, so a weighted sum of the decompositions at a few nodes is a decomposition of the same sum of
their profiles. Only the profile need be smooth in its parameter: the amplitudes may jump, or change method.
"""

import math
from collections.abc import Callable

import numpy as np

from ..compiled import REAL, REALS, REALS_2D, kernel
from ..mixture import Array
from .remainder import Decomposition

_PANELS_PER_OCTAVE = 8
_NODES = (1 - np.cos(np.pi * np.arange(9) / 8)) / 2  # neighbouring panels share an end, so nothing jumps
_BARYCENTRIC = (-1.0) ** np.arange(9) * np.array([0.5, *[1] * 7, 0.5])
_LEBESGUE = 2.3  # the most that interpolation magnifies the nodes' errors


class Family:
    """Interpolates ``decomposition(shape, tolerance)`` in ``ln shape``, a panel of nodes at a time."""

    def __init__(self, decomposition: Callable[[float, float], Decomposition]) -> None:
        self._decomposition = decomposition
        self._panels: dict[tuple[int, float], Decomposition] = {}

    def at(self, shape: float, amplitude: float, tolerance: float) -> tuple[Array, Decomposition]:
        """The amplitudes for ``shape``, times ``amplitude``, and the panel with their indices and error."""
        position = _PANELS_PER_OCTAVE * math.log2(shape)
        key = (math.floor(position), tolerance)
        if (panel := self._panels.get(key)) is None:
            panel = self._panels[key] = self._panel(*key)
        return _interpolated(position - key[0], amplitude, panel.amplitudes, _NODES, _BARYCENTRIC), panel

    def _panel(self, index: int, tolerance: float) -> Decomposition:
        """The decomposition of one panel, with a row of amplitudes for each of its nodes."""
        shapes = np.exp2((index + _NODES) / _PANELS_PER_OCTAVE).tolist()
        nodes = [self._decomposition(shape, tolerance / 2) for shape in shapes]
        per_octave = max(node.per_octave for node in nodes)
        own_indices = [node.indices * (per_octave // node.per_octave) for node in nodes]
        indices = np.unique(np.concatenate(own_indices))
        rows = np.zeros((len(nodes), indices.size))
        for row, node, own in zip(rows, nodes, own_indices, strict=True):
            row[np.searchsorted(indices, own)] = node.amplitudes
        worst = max(nodes, key=lambda node: node.error)
        return Decomposition(rows, indices, _LEBESGUE * worst.error, worst.radius, per_octave)


@kernel(REAL, REAL, REALS_2D, REALS, REALS)
def _interpolated(u: float, amplitude: float, rows: Array, nodes: Array, barycentric: Array) -> Array:
    total, norm = np.zeros(rows.shape[1]), 0.0
    for k in range(nodes.size):
        weight = barycentric[k] / (u - nodes[k] if u != nodes[k] else 1e-100)
        norm += weight
        for j in range(total.size):
            total[j] += weight * rows[k, j]
    for j in range(total.size):
        total[j] = total[j] * (1 / norm) * amplitude
    return total
