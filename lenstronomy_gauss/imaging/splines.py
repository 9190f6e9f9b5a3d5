"""Kernels between a square of cubic B-splines, the source, and the pixels whose rays land on it.

A pixel has one or more consecutive rays. Each touches four by four nodes: ``corners`` has the first,
and a row of ``weights`` their four values along x and then the four along y.
"""

import numpy as np

from ..compiled import INTEGER, INTEGERS, OUT, OUT_2D, REALS, REALS_2D, kernel, subroutine, types
from ..mixture import Array

_TILE = 8  # pixels: a wider tile touches more nodes, and a narrower one has more margin
_INDEXES = types.Array(types.int64, 2, "C", readonly=True)
unsigned = np.uint64  # such an index needs no test for a negative one


@kernel(REALS, REALS, INTEGER)
def located(x: Array, y: Array, side: int) -> tuple[np.ndarray, Array, Array]:
    """The ``corners``, ``weights`` and the weights' derivatives, of rays in the square from -1 to 1."""
    corners, weights, slopes = np.zeros(x.size, np.int64), np.empty((x.size, 8)), np.empty((x.size, 8))
    half = (side - 3) / 2
    for ray in range(x.size):
        for axis in range(2):
            position = ((y[ray] if axis else x[ray]) + 1) * half
            cell = min(max(int(position), 0), side - 4)
            corners[ray] += cell * side if axis else cell
            t, k = position - cell, 4 * axis
            u = 1 - t
            weights[ray, k], weights[ray, k + 3] = u * u * u / 6, t * t * t / 6
            weights[ray, k + 1] = 2 / 3 - t * t * (1 - t / 2)
            weights[ray, k + 2] = 2 / 3 - u * u * (1 - u / 2)
            slopes[ray, k], slopes[ray, k + 3] = -half * u * u / 2, half * t * t / 2
            slopes[ray, k + 1], slopes[ray, k + 2] = half * t * (1.5 * t - 2), half * u * (2 - 1.5 * u)
    return corners, weights, slopes


@kernel(INTEGERS, REALS_2D, INTEGER, REALS, OUT)
def lensed(corners: np.ndarray, weights: Array, side: int, nodes: Array, pixels: Array) -> None:
    """Add the source's mean over each pixel's rays to ``pixels``."""
    rays = corners.size // pixels.size
    for pixel in range(pixels.size):
        total = 0.0
        for ray in range(pixel * rays, (pixel + 1) * rays):
            for j in range(4):
                first, row = corners[ray] + j * side, 0.0
                for i in range(4):
                    row += weights[ray, i] * nodes[unsigned(first + i)]
                total += weights[ray, 4 + j] * row
        pixels[pixel] += total / rays


@kernel(INTEGERS, REALS_2D, INTEGER, REALS_2D, OUT_2D)
def gathered(corners: np.ndarray, weights: Array, side: int, pixels: Array, nodes: Array) -> None:
    """The transpose of `lensed`, for each column of ``pixels``."""
    rays, count = corners.size // len(pixels), pixels.shape[1]
    for pixel in range(len(pixels)):
        for ray in range(pixel * rays, (pixel + 1) * rays):
            for j in range(4):
                node, across = unsigned(corners[ray] + j * side), weights[ray, 4 + j] / rays
                if count == 1:
                    for i in range(4):
                        nodes[node + unsigned(i), 0] += across * weights[ray, i] * pixels[pixel, 0]
                    continue
                for i in range(4):
                    weight, row = across * weights[ray, i], node + unsigned(i)
                    for k in range(count):
                        nodes[row, k] += weight * pixels[pixel, k]


@subroutine
def _tile(
    corners: np.ndarray,
    weights: Array,
    side: int,
    rays: int,
    window: np.ndarray,
    taps: Array,
    slots: np.ndarray,
) -> tuple[np.ndarray, Array]:
    """The nodes that a window's rays touch, and the blurred image of each, as a column, on the tile inside.

    ``slots`` gets each node's index among them. They are in order, so a ray's four along x stay together.
    """
    slots[:] = 0
    for row in range(len(window)):
        for column in range(len(window)):
            for ray in range(max(window[row, column], 0) * rays, (window[row, column] + 1) * rays):
                slots[unsigned(corners[ray])] = 2
    for corner in range(slots.size):
        if slots[corner] & 2:
            for k in range(16):
                slots[unsigned(corner + k // 4 * side + k % 4)] |= 1
    nodes = np.flatnonzero(slots)
    for k in range(nodes.size):
        slots[nodes[k]] = k
    length = _TILE * nodes.size  # of one row of the tile
    images, across = np.zeros((_TILE, length)), np.empty(length)
    for row in range(len(window)):
        across[:] = 0
        for column in range(len(window)):
            for ray in range(max(window[row, column], 0) * rays, (window[row, column] + 1) * rays):
                a, b, c, d = weights[ray, 0], weights[ray, 1], weights[ray, 2], weights[ray, 3]
                for j in range(4):
                    slot, share = slots[unsigned(corners[ray] + j * side)], weights[ray, 4 + j] / rays
                    for k in range(max(column - taps.size + 1, 0), min(column + 1, _TILE)):
                        weight, at = share * taps[unsigned(column - k)], unsigned(k * nodes.size + slot)
                        across[at] += weight * a
                        across[at + unsigned(1)] += weight * b
                        across[at + unsigned(2)] += weight * c
                        across[at + unsigned(3)] += weight * d
        for k in range(max(row - taps.size + 1, 0), min(row + 1, _TILE)):
            tap = taps[row - k]
            for i in range(length):
                images[unsigned(k), i] += tap * across[i]
    return nodes, images.reshape(_TILE * _TILE, nodes.size)


@subroutine
def _scale_rows(images: Array, factors: Array) -> None:
    for k in range(len(images)):
        factor = factors[k]
        for i in range(images.shape[1]):
            images[k, i] *= factor


@kernel(INTEGERS, REALS_2D, INTEGER, _INDEXES, REALS, REALS_2D, OUT_2D)
def normal_matrix(
    corners: np.ndarray, weights: Array, side: int, pixels: np.ndarray, taps: Array, scales: Array, out: Array
) -> None:
    """Add the lower triangle of ``M.T @ M`` to ``out``. M lenses, blurs by ``taps`` in x and y, and scales.

    ``pixels`` has the index of each traced pixel in the image, or -1. It is padded by the reach of the taps,
    and both it and ``scales`` to whole tiles. A tile touches few nodes, so its part of M is small and dense.
    """
    rays, size, slots = corners.size // (pixels.max() + 1), _TILE + taps.size - 1, np.empty(side**2, np.int64)
    for top in range(0, scales.shape[0], _TILE):
        for left in range(0, scales.shape[1], _TILE):
            own = scales[top : top + _TILE, left : left + _TILE].flatten()
            if own.any():
                window = pixels[top : top + size, left : left + size]
                nodes, images = _tile(corners, weights, side, rays, window, taps, slots)
                _scale_rows(images, own)
                block = images.T @ images
                for a in range(nodes.size):
                    row = unsigned(nodes[a])
                    for b in range(a + 1):
                        out[row, unsigned(nodes[b])] += block[a, b]


@kernel(INTEGERS, REALS_2D, REALS_2D, INTEGER, _INDEXES, REALS, REALS_2D, REALS_2D, OUT_2D)
def trace_slopes(
    corners: np.ndarray, weights: Array, slopes: Array, side: int, pixels: np.ndarray, taps: Array,
    scales: Array, matrix: Array, out: Array,
) -> None:  # fmt: skip
    """Add to ``out`` the gradient of ``trace(matrix @ M.T @ M)`` in each ray; M is as in `normal_matrix`."""
    rays, size, slots = corners.size // (pixels.max() + 1), _TILE + taps.size - 1, np.empty(side**2, np.int64)
    for top in range(0, scales.shape[0], _TILE):
        for left in range(0, scales.shape[1], _TILE):
            own = scales[top : top + _TILE, left : left + _TILE].flatten()
            if own.any():
                window = pixels[top : top + size, left : left + size]
                nodes, images = _tile(corners, weights, side, rays, window, taps, slots)
                _scale_rows(images, 2 * own**2 / rays)
                block = np.empty((nodes.size, nodes.size))
                for a in range(nodes.size):
                    row = unsigned(nodes[a])
                    for b in range(nodes.size):
                        block[a, b] = matrix[row, unsigned(nodes[b])]
                _to_rays(corners, weights, slopes, side, rays, window, taps, slots, images @ block, out)


@subroutine
def _to_rays(
    corners: np.ndarray, weights: Array, slopes: Array, side: int, rays: int, window: np.ndarray, taps: Array,
    slots: np.ndarray, gradients: Array, out: Array,
) -> None:  # fmt: skip
    """Propagate ``gradients`` in the images of `_tile` back through its blur, to its rays' positions."""
    count = gradients.shape[1]
    rows, across = gradients.reshape(_TILE, _TILE * count), np.empty(_TILE * count)
    for row in range(len(window)):
        across[:] = 0
        for k in range(max(row - taps.size + 1, 0), min(row + 1, _TILE)):
            tap = taps[row - k]
            for i in range(across.size):
                across[i] += tap * rows[unsigned(k), i]
        for column in range(len(window)):
            for ray in range(max(window[row, column], 0) * rays, (window[row, column] + 1) * rays):
                for j in range(4):
                    slot, a, b, c, d = slots[unsigned(corners[ray] + j * side)], 0.0, 0.0, 0.0, 0.0
                    for k in range(max(column - taps.size + 1, 0), min(column + 1, _TILE)):
                        tap, at = taps[unsigned(column - k)], unsigned(k * count + slot)
                        a, b = a + tap * across[at], b + tap * across[at + unsigned(1)]
                        c, d = c + tap * across[at + unsigned(2)], d + tap * across[at + unsigned(3)]
                    along = a * slopes[ray, 0] + b * slopes[ray, 1] + c * slopes[ray, 2] + d * slopes[ray, 3]
                    level = (
                        a * weights[ray, 0] + b * weights[ray, 1] + c * weights[ray, 2] + d * weights[ray, 3]
                    )
                    out[ray, 0] += along * weights[ray, 4 + j]
                    out[ray, 1] += level * slopes[ray, 4 + j]


@kernel(INTEGERS, REALS_2D, REALS_2D, INTEGER, REALS_2D, REALS_2D, OUT_2D, reorder_sums=True)
def gathered_slopes(
    corners: np.ndarray, weights: Array, slopes: Array, side: int, pixels: Array, matrix: Array, out: Array
) -> None:
    """Add to ``out`` the gradient of the sum of ``matrix`` times the `gathered` pixels, in each ray."""
    rays = corners.size // len(pixels)
    for ray in range(corners.size):
        pixel = unsigned(ray // rays)
        for j in range(4):
            for i in range(4):
                node, gradient = unsigned(corners[ray] + j * side + i), 0.0
                for k in range(pixels.shape[1]):
                    gradient += matrix[node, k] * pixels[pixel, k]
                out[ray, 0] += gradient * slopes[ray, i] * weights[ray, 4 + j] / rays
                out[ray, 1] += gradient * weights[ray, i] * slopes[ray, 4 + j] / rays


def padded(pixels: np.ndarray, scales: Array, reach: int) -> tuple[np.ndarray, Array]:
    """The images of pixel indexes and of scales, padded as `normal_matrix` takes them."""
    extra = [-size % _TILE for size in scales.shape]
    margins = [(reach, reach + more) for more in extra]
    return np.pad(pixels, margins, constant_values=-1), np.pad(scales, [(0, more) for more in extra])
