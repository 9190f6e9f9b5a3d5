"""Axisymmetric Jeans models that have no closed form, solved on a grid in the meridional plane.

With spherical alignment, ``beta = 1 - <v_theta**2> / <v_r**2>`` depends on r, and `characteristics` gives
``P = l <v_r**2>``. The radial Jeans equation then gives the rest::

    l (<v_phi**2> - <v_theta**2>) = r dP/dr + 2 beta P + l r dPhi/dr

With cylindrical alignment, ``b = <v_R**2> / <v_z**2>`` depends on z, ``l <v_z**2>`` is P for beta = 0, and::

    l (<v_phi**2> - <v_R**2>) = b r dP/dr + (b - 1) l z dPhi/dz + l r dPhi/dr

The grid is as flat as the light, so that a thin disc is resolved as well as a round galaxy. It is round for
prolate light, along whose surfaces a characteristic can turn back.
"""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...mixture import AccuracyWarning, Array, GaussianMixture
from ..galaxy import deproject
from ..numerics.chebyshev import Rule, nodes_needed, rule
from ..observing.image import SkyGrid
from .anisotropy import ISOTROPIC, Anisotropy, warn_if_unresolved
from .characteristics import pressure
from .cusp import WINDOW, convolve_with_seeing, sharp_axis
from .extent import OCTAVES_BEYOND_APERTURE, needed_radii
from .grid import Grid
from .potential import Potential
from .sightlines import project, projected_ratio
from .tracer import tracer_profiles

_SIMILAR = 2.0  # light whose axis ratios are within this factor shares a grid
_MAX_RAYS = 96


def meridional_image(
    tracer: tuple[GaussianMixture, ...],
    potential: Potential,
    anisotropy: Anisotropy | Array,
    cylindrical: bool,
    inclination: float,
    prolate: bool,
    sky_grid: SkyGrid,
) -> Array:
    """Surface brightness times second moment, with x along the line of nodes.

    ``anisotropy`` is one profile or, with spherical alignment, a constant beta for each light Gaussian.
    """
    breaks: tuple[int, ...] = ()
    if isinstance(anisotropy, Anisotropy):
        least_radial = most_radial = anisotropy
    else:
        breaks = tuple(1 + np.flatnonzero(np.diff(anisotropy)))
        least_radial, most_radial = (Anisotropy(beta, beta) for beta in (anisotropy.min(), anisotropy.max()))
    warn_if_unresolved(least_radial)
    # A steeper edge of the light needs a finer grid.
    per_octave = 8 if sky_grid.falloff > 0.1 else 16 if sky_grid.falloff > 2e-3 else 24
    per_octave = max(per_octave, 16 if least_radial.sharpness > 6 else 8)
    origin, largest = potential.widths[0], sky_grid.r_max * 2**OCTAVES_BEYOND_APERTURE
    light = tracer_profiles(tracer, breaks, prolate, origin, largest, per_octave)
    flattening = deproject(tracer, inclination, prolate).flattening[light.starts]
    far = sky_grid.r_max / projected_ratio(flattening.min(initial=1.0), inclination)
    inside, outside = needed_radii(light, potential, most_radial, cylindrical, sky_grid.blur, far)
    inside = min(inside, WINDOW * sky_grid.blur / 32)

    image = np.zeros((sky_grid.axis.size, sky_grid.axis.size))
    for rows in _similar_axis_ratios(flattening):
        shapes = _AxisRatios.of(flattening[rows[0]], flattening[rows[-1]], potential)
        if cylindrical:
            shapes = shapes.with_layers(most_radial, min(sky_grid.r_max, outside))
        flat = min(shapes.typical, 1.0)
        ends = inside, 1.5 * max(outside * max(shapes.most / flat, 1.0), 4 * inside)
        first, last = (round(per_octave * math.log2(end / origin)) for end in ends)
        grid = Grid.of(flat, origin, per_octave, first, last, shapes.rays(flat, sky_grid.steep))

        vertical, radial = grid.forces(potential)
        tables = np.zeros((3, *vertical.shape))
        for own, curve in _populations(rows, anisotropy, light.starts):
            density = grid.density(light.densities[own], flattening[own])
            if cylindrical:
                _add_cylindrical(grid, density * vertical, density * radial, curve, inclination, tables)
            else:
                _add_spherical(grid, density * vertical, density * radial, curve, tables)
        image += _projected_image(grid, tables, shapes, inclination, sky_grid)
    return image


class _AxisRatios(NamedTuple):
    """The axis ratios that a set of rays has to resolve.

    Those of the light lie from ``least`` to ``most``, and those of anything else from ``flattest`` to
    ``longest``. ``strip`` is as in `nodes_needed`.
    """

    flattest: float
    least: float
    most: float
    longest: float
    strip: float = math.pi

    @classmethod
    def of(cls, least: float, most: float, potential: Potential) -> "_AxisRatios":
        mass = 1 / math.sqrt(potential.inv_q2s[-1])
        return cls(min(least, mass, 1.0), least, most, max(most, mass, 1.0))

    @property
    def typical(self) -> float:
        return math.sqrt(self.least * self.most)

    def with_layers(self, curve: Anisotropy, r_max: float) -> "_AxisRatios":
        """These axis ratios, widened for the layers that an anisotropy in z makes within ``r_max`` arcsec."""
        inner, outer, radius, sharpness = curve
        log_height = math.log(radius) - math.log(r_max)
        if inner > outer:  # b changes nearer the plane than beta does
            log_height += math.log((1 - inner) / (1 - outer)) / sharpness
        # Unless the sharpness is even, b has a kink in the plane, which the rays have to close in on.
        closer, log_light = 1.0 if sharpness % 2 == 0 else 4 / max(sharpness, 1), math.log(min(self.least, 1))
        layer = math.exp(max(min(log_height, log_light) - closer, log_light - 9))
        return self._replace(flattest=min(self.flattest, layer), strip=min(math.pi, 2 * math.pi / sharpness))

    def rays(self, stretch: float, steep: bool) -> Rule:
        """Rays for a grid whose own axis ratio is ``stretch``.

        Light with any other axis ratio falls off like a Gaussian from ray to ray, and takes more of them.
        The constants were found by comparing with finer grids.
        """
        low, high = self.flattest**2, self.longest**2
        spread = max(self.most, stretch) / min(self.least, stretch)
        share = 1 - spread**-4
        decay = 12 + share * (8 if steep else 4) + 2 * math.log(spread)
        for_light = nodes_needed(low, high, decay, math.pi * (1 - share / 2))
        count = 1 + max(for_light, nodes_needed(low, high, 8.0, self.strip))
        if count > 2 * _MAX_RAYS:
            message = (
                "the dispersion loses accuracy: the light or its anisotropy changes too fast with latitude"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        return rule(low, high, min(count, _MAX_RAYS))


def _projected_image(
    grid: Grid, tables: Array, shapes: _AxisRatios, inclination: float, sky_grid: SkyGrid
) -> Array:
    """Project the tables onto a sky that is stretched to make the light round, and convolve them."""
    q_sky = projected_ratio(shapes.typical, inclination)
    flattest, least, most, longest = (projected_ratio(q, inclination) / q_sky for q in shapes[:4])
    rays = _AxisRatios(flattest, least, most, longest, shapes.strip).rays(1.0, sky_grid.steep)
    source = sharp_axis(sky_grid, min(q_sky * least, 1 / (q_sky * most)))
    sky = project(grid, np.concatenate(tables), shapes.typical, inclination, rays, source.nodes[-1])
    return convolve_with_seeing(sky, source, sky_grid)


def _similar_axis_ratios(flattening: Array) -> Iterator[NDArray[np.int64]]:
    """The rows of the light that share a grid, each group in ascending order of axis ratio."""
    rows = np.argsort(flattening)
    while rows.size:
        count = np.searchsorted(flattening[rows], _SIMILAR * flattening[rows[0]])
        yield rows[:count]
        rows = rows[count:]


def _populations(
    rows: NDArray[np.int64], anisotropy: Anisotropy | Array, starts: NDArray[np.int64]
) -> list[tuple[NDArray[np.int64], Anisotropy]]:
    """The rows of the light that have each anisotropy."""
    if isinstance(anisotropy, Anisotropy):
        return [(rows, anisotropy)]
    betas = anisotropy[starts[rows]]
    return [(rows[betas == beta], Anisotropy(beta, beta)) for beta in np.unique(betas)]


def _add_spherical(grid: Grid, source: Array, weight: Array, curve: Anisotropy, tables: Array) -> None:
    """Add spherically aligned moments. ``source`` and ``weight`` are the tracer density times the forces."""
    P, slope = pressure(grid, source, curve)
    tangential = curve.tangential(np.sqrt(grid.R2 + grid.z2)[:, None] * grid.radii) * P
    excess = P - tangential
    tables[0] += tangential
    tables[1] += excess
    tables[2] += slope + 2 * excess + weight


def _add_cylindrical(
    grid: Grid, source: Array, weight: Array, curve: Anisotropy, inclination: float, tables: Array
) -> None:
    """Add cylindrically aligned moments to ``tables``. The arguments are as in `_add_spherical`."""
    P, slope = pressure(grid, source, ISOTROPIC)
    b = 1 / curve.tangential(np.sqrt(grid.z2)[:, None] * grid.radii)
    tables[0] += P * (math.cos(inclination) ** 2 + b * math.sin(inclination) ** 2)
    tables[2] += b * slope + (b - 1) * (grid.z2 / (grid.R2 + grid.z2))[:, None] * source + weight
