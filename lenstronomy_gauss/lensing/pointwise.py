"""The moment series without tables, for Gaussians that each have their own ellipse, at a few points."""

import numpy as np

from ..compiled import INTEGER, OUT_2D, REAL, REALS, kernel
from ..mixture import Array, GaussianMixture
from .points import B1, B2, FIRST, INVERSE, TWICE_T, WORK, assemble, locate
from .series import Field
from .tables import fill_columns

MAX_POINTS = 128  # beyond this, tables are faster


def evaluate(field: Field, mixture: GaussianMixture, x: Array, y: Array, terms: int) -> Array:
    """The field at up to MAX_POINTS flat coordinates, summed to ``terms`` terms."""
    m, out = mixture, np.zeros((field, x.size))
    _pointwise(x, y, m.e1, m.e2, m.center_x, m.center_y, m.amplitudes, m.widths, terms, out)
    return out


@kernel(REALS, REALS, REALS, REALS, REAL, REAL, REALS, REALS, INTEGER, OUT_2D)
def _pointwise(
    x: Array,
    y: Array,
    e1: Array,
    e2: Array,
    center_x: float,
    center_y: float,
    amplitudes: Array,
    widths: Array,
    terms: int,
    out: Array,
) -> None:
    work, unit = np.empty(WORK), np.empty(out.shape)
    moments, columns = np.empty(terms), np.empty(terms)
    for j in range(widths.size):
        locate(x, y, e1[j], e2[j], center_x, center_y, widths[j], work)
        for i in range(x.size):
            fill_columns(len(out), 1 / work[INVERSE + i], moments, columns)
            b1 = b2 = 0.0
            for n in range(terms - 1, 0, -1):
                b1, b2 = work[TWICE_T + i] * b1 - (e1[j] ** 2 + e2[j] ** 2) * b2 + columns[n], b1
            work[FIRST + i], work[B1 + i], work[B2 + i] = columns[0], b1, b2
        assemble(work, e1[j], e2[j], widths[j], unit, 0, x.size)
        for k in range(len(out)):
            for i in range(x.size):
                out[k, i] += amplitudes[j] * unit[k, i]
