"""The radial pressure of a spherically aligned model, integrated inwards along characteristics.

Eliminating ``<v_phi**2>`` from the two Jeans equations (Bacon et al. 1983) leaves, for ``P = l <v_r**2>``::

    P = integral from r to infinity of W l (r'**2 / z') (dPhi/dz) dln r'

with ``W = exp(2 integral from r to r' of beta dln r)``, along the curve ``R'**2 = W R**2``. That curve only
turns towards the pole, so P on one shell of the grid follows from P on the next by one small matrix. The grid
has no scale of its own, so this step depends on the shell only through ``(m / radius)**sharpness`` of the
anisotropy. It is built for a few values of that, and interpolated between them.
"""

import math

import numpy as np

from ...compiled import OUT_2D, REAL, REALS, REALS_2D, kernel, subroutine
from ...mixture import Array
from ..numerics.chebyshev import fill_basis, nodes_needed, rule
from ..numerics.interpolation import BEFORE, POINTS, add_taps, fill_stencil, gauss_legendre
from .anisotropy import Anisotropy
from .grid import Grid

_MAX_STEPS = 48  # distinct step matrices that are built
_CONSTANT = rule(1.0, 1.0, 1)
_DERIVATIVE = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])  # central differences of eighth order


def pressure(grid: Grid, source: Array, curve: Anisotropy) -> tuple[Array, Array]:
    """P and ``r dP/dr`` on the grid, where ``source`` is the light's density times ``r**2 / z dPhi/dz``."""
    inner, outer, radius, sharpness = curve
    turns, stages = _CONSTANT, np.ones(grid.radii.size)
    if inner != outer:
        sharpness = min(sharpness, 1000.0)  # already a jump, on this grid
        low, high = (math.exp(min(sharpness * x, 30.0)) for x in (-grid.step, -math.log(grid.flattening)))
        count = nodes_needed(low, high, 11.0) + int(2 * math.sqrt(abs(outer - inner)))
        turns = rule(low, high, min(count, _MAX_STEPS))
        stages = np.exp(np.clip(sharpness * (np.log(grid.radii) - math.log(radius)), -300, 300))
    # A step from the plane crosses every layer that is thinner than it, and W may fall steeply along it.
    crossed = math.log1p(2 * grid.step * grid.flattening**2 / grid.rays.low)
    nodes, weights = gauss_legendre(min(4 + int(crossed + math.sqrt(-min(inner, outer, 0.0))), 60))
    rays = grid.R2.size
    carried = np.empty((turns.ratios.size * rays, rays))
    gathered = np.zeros((turns.ratios.size * rays**2, POINTS))
    _build_steps(*grid.geometry, inner, outer, sharpness, turns.ratios, nodes, weights, carried, gathered)
    values, slopes = np.zeros((2, *source.shape))
    _integrate_inwards(carried, gathered, *turns, stages, source, values)
    _differentiate(values, grid.step, slopes)
    return values, slopes


@subroutine
def _along_characteristic(
    R2: float, z2: float, rise: float, inner: float, change: float, sharpness: float, turned: float
) -> tuple[float, float, float, float]:
    """R**2, z**2, W and beta where a characteristic's ln r has grown by ``rise``.

    At its start, beta has gone the fraction ``turned`` of the way from its inner value to its outer one.
    """
    log_W, beta = 2 * inner * rise, inner
    if change != 0:
        grown = turned * math.expm1(sharpness * rise)
        log_W += 2 * change / sharpness * math.log1p(grown)
        beta += change * (turned + grown) / (1 + grown)
    W, square = math.exp(log_W), math.exp(2 * rise)
    return R2 * W, square * (z2 - R2 * math.expm1(min(log_W - 2 * rise, 0.0))), W, beta


@subroutine
def _rise_to_next_shell(
    R2: float,
    z2: float,
    inv_q2: float,
    step: float,
    inner: float,
    change: float,
    sharpness: float,
    turned: float,
) -> float:
    """Newton's method for the growth of ln r that takes ln m from 0 to ``step``."""
    rise = 0.0
    for _ in range(50):
        R2_end, z2_end, _W, beta = _along_characteristic(R2, z2, rise, inner, change, sharpness, turned)
        m2 = R2_end + inv_q2 * z2_end
        residual = step - 0.5 * math.log(m2)
        rise += residual * m2 / (beta * R2_end + inv_q2 * (z2_end + (1 - beta) * R2_end))
        if abs(residual) < 1e-8:
            break
    return rise


@kernel(REAL, REAL, REALS_2D, REALS, REALS, REAL, REAL, REAL, REAL, REAL, REALS, REALS, REALS, OUT_2D, OUT_2D)
def _build_steps(
    low: float,
    high: float,
    table: Array,
    R2: Array,
    z2: Array,
    flattening: float,
    step: float,
    inner: float,
    outer: float,
    sharpness: float,
    stages: Array,
    nodes: Array,
    weights: Array,
    carried: Array,
    gathered: Array,
) -> None:
    """For each stage and ray, the weights of P on the next shell and of the source on eight shells around.

    What is interpolated between rays is a table times r / m, which regularises a central mass at the pole of
    a thin disc. The source gets a second factor, which regularises the field of a thin disc in its plane.
    """
    rays, inv_q2, change = R2.size, 1 / flattening**2, outer - inner
    basis, taps = np.empty(rays), np.empty(POINTS)
    factors = np.sqrt(R2 + z2)
    source_factors = factors * np.sqrt(z2 + low * R2)
    for row in range(len(carried)):
        stage, j = divmod(row, rays)
        turned = 1 - 1 / (1 + stages[stage] * factors[j] ** sharpness)
        curve = inner, change, sharpness, turned
        rise = _rise_to_next_shell(R2[j], z2[j], inv_q2, step, *curve)
        RR, zz, W, _ = _along_characteristic(R2[j], z2[j], rise, *curve)
        fill_basis(zz, RR, low, high, table, basis)
        carried[row] = W * math.sqrt((RR + inv_q2 * zz) / (RR + zz)) * basis * factors
        # Nodes that are even in the logarithm of the height, where that grows by a large factor.
        growth = max(math.log((zz + low * (RR + zz)) / (z2[j] + low * (R2[j] + z2[j]))), 1e-6)
        for k in range(nodes.size):
            unit, stretched = rise / math.expm1(growth), math.expm1(growth * nodes[k])
            RR, zz, W, _ = _along_characteristic(R2[j], z2[j], unit * stretched, *curve)
            m2 = RR + inv_q2 * zz
            fill_basis(zz, RR, low, high, table, basis)
            fill_stencil(0.5 * math.log(m2) / step, taps)
            share = (
                weights[k] * unit * growth * (1 + stretched) * W * m2 / math.sqrt((RR + zz) * (zz + low * RR))
            )
            for other in range(rays):
                factor = share * basis[other] * source_factors[other]
                for m in range(POINTS):
                    gathered[row * rays + other, m] += factor * taps[m]


@kernel(REALS_2D, REALS_2D, REAL, REAL, REALS_2D, REALS, REALS_2D, OUT_2D, reorder_sums=True)
def _integrate_inwards(
    carried: Array,
    gathered: Array,
    low: float,
    high: float,
    table: Array,
    stages: Array,
    source: Array,
    out: Array,
) -> None:
    (rays, size), count = source.shape, table.shape[1]
    padded, added = np.zeros((rays, size + POINTS)), np.zeros((count * rays, size))
    for j in range(rays):
        for i in range(size + BEFORE):
            padded[j, i] = source[j, max(i - BEFORE, 0)]
    for row in range(count * rays):
        for other in range(rays):
            add_taps(gathered[row * rays + other], padded[other], added[row])
    shares, outside, columns = np.ones(count), np.zeros(rays), np.ascontiguousarray(carried.T)
    stepped = np.empty(count * rays)
    for i in range(size - 1, -1, -1):
        if count > 1:
            fill_basis(stages[i], 1.0, low, high, table, shares)
        for row in range(stepped.size):
            stepped[row] = added[row, i]
        for other in range(rays):
            value = outside[other]
            for row in range(stepped.size):
                stepped[row] += columns[other, row] * value
        for j in range(rays):
            value = 0.0
            for stage in range(count):
                value += shares[stage] * stepped[stage * rays + j]
            out[j, i] = outside[j] = value


@kernel(REALS_2D, REAL, OUT_2D)
def _differentiate(table: Array, step: float, out: Array) -> None:
    """The derivative along the rows. It is left at zero on the first and last shells, which do not matter."""
    margin = _DERIVATIVE.size
    for j in range(len(table)):
        for k in range(margin):
            target, weight = out[j, margin:-margin], _DERIVATIVE[k] / step
            after, before = table[j, margin + k + 1 :], table[j, margin - k - 1 :]
            for i in range(target.size):
                target[i] += weight * (after[i] - before[i])
