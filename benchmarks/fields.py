"""Whether ``fit`` recovers a lens among real neighbours, and its source; and what further bands cost.

``python -m benchmarks.fields neighbours COUNT DATA`` pastes the red images of DATA's lenses, which
docs/real-lenses.md describes, into mocks. ``sources COUNT`` and ``bands COUNT`` need no data.
"""

import argparse
import functools
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
from astropy.modeling.models import Sersic2D
from scipy import ndimage

from lenstronomy_gauss import fit_lens
from tests.pipeline.population import DRIZZLE, PIXEL, simulated

from .timing import machine, table

SIDE = 110  # pixels
KINEMATICS = ("kinematics", "seeing")


def real_galaxy(file, center, shrinking, angle):
    """A real galaxy's image, shrunk and turned, at ``center`` in a mock. Its edge is tapered."""
    with h5py.File(file) as data:
        image = ndimage.median_filter(data["image_data"][()], 3)  # without its cosmic rays
    image = ndimage.gaussian_filter(image, 0.6 * shrinking)
    peak = np.unravel_index(image.argmax(), image.shape)
    reach = min(*peak, *(np.subtract(image.shape, peak) - 1))
    y, x = np.indices((SIDE, SIDE)) - (SIDE - 1) / 2
    offsets = (x + 1j * y - center / PIXEL) * shrinking * np.exp(1j * angle)
    pasted = ndimage.map_coordinates(image, [peak[0] + offsets.imag, peak[1] + offsets.real], order=1)
    return pasted * np.clip((reach - np.abs(offsets)) / (0.5 * reach), 0, 1)


def with_neighbours(seed, data):
    """A mock with one or two real galaxies of 5% to 60% of its light. In those of odd seed, they lens."""
    random, files = np.random.default_rng([seed, 26]), sorted(data.glob("SDSS*/image_*F814W*"))
    count = random.integers(1, 3)
    angles = random.uniform(0, 2 * np.pi) + np.arange(count) * random.uniform(1.5, 4.5)
    centers = random.uniform(1.9, 3.3, count) * np.exp(1j * angles)
    luminosities = np.exp(random.uniform(np.log(0.05), np.log(0.6), count))
    ratios = seed % 2 * np.sqrt(luminosities) * np.exp(random.normal(0, 0.25, count))
    mock = simulated(seed, side=SIDE, neighbours=[*zip(centers, ratios, strict=True)])
    y, x = (np.indices((SIDE, SIDE)) - (SIDE - 1) / 2) * PIXEL
    for center, luminosity in zip(centers, luminosities, strict=True):
        light = real_galaxy(random.choice(files), center, random.uniform(2, 3), random.uniform(0, 2 * np.pi))
        own, other = mock.galaxy[np.hypot(x, y) < 1.5].sum(), light[np.abs(x + 1j * y - center) < 1.5].sum()
        mock.arguments["image"] += luminosity * own / other * light
    truth = {"einstein_radius": mock.masses.einstein_radius, "halo_fraction": mock.masses.halo_fraction()}
    return mock.arguments, truth


def with_source(seed, count):
    """A mock whose source has one of ``count`` half-light radii from 0.05" to 0.6".

    It is a real galaxy with all that lies around it, or for odd seeds a Sersic of index 0.7 to 2.5.
    """
    random, sersic = np.random.default_rng([seed, 5]), None
    if seed % 2:
        n, ellipticity = np.exp(random.uniform(np.log(0.7), np.log(2.5))), random.uniform(0, 0.6)
        sersic = Sersic2D(1, 20, n, 200.5, 200.5, ellipticity)(*np.indices((402, 402)))
    mock = simulated(seed, None, 100, (), np.geomspace(0.05, 0.6, count)[seed % count], sersic)
    return mock.arguments, mock.source


def measured(make, seed):
    """The status of a mock's quick fit to its image alone; and each quantity's truth, value and error."""
    arguments, truth = make(seed)
    try:
        report = fit_lens(**_without_kinematics(arguments), quick=True, progress=False).report
    except ValueError:
        return "failed", {name: (true, np.nan, np.nan) for name, true in truth.items()}
    found = {name: (true, report[name]["value"], report[name]["error"]) for name, true in truth.items()}
    print(seed, report["codes"], *("{:.3g}: {:.3g} ± {:.2g}".format(*x) for x in found.values()), flush=True)
    return report["status"], found


def show_pulls(title, results):
    rows = []
    for name in results[0][1] if results else ():
        true, value, error = np.transpose([found[name] for _, found in results])
        pulls = (value - true) / error
        statistics = (
            np.nanmean(pulls),
            np.nanstd(pulls),
            np.nanmean(value / true),
            np.nanmedian(error / value),
        )
        rows.append([name, np.sum(np.abs(pulls) < 3), *(f"{each:.2f}" for each in statistics)])
    header = [
        "quantity",
        "within 3 sigma",
        "mean pull",
        "their spread",
        "mean ratio",
        "median relative error",
    ]
    table(f"{title}: {len(results)} mocks", header, rows)


def cost_of_bands(count):
    """The seconds and the peak megabytes of a fit to that many bands, in a process of its own."""
    mock, random = simulated(0), np.random.default_rng(0)
    arguments = _without_kinematics(mock.arguments)
    noises = (ndimage.convolve(random.standard_normal(mock.arcs.shape), DRIZZLE) for _ in range(count - 1))
    band = {name: arguments[name] for name in ("psf", "noise", "pixel_scale")}
    further = [band | {"image": 1.5 * mock.galaxy + 0.7 * mock.arcs + noise} for noise in noises]
    start = time.process_time()
    fit_lens(**arguments, further_bands=further, quick=True, progress=False)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _without_kinematics(arguments):
    return {name: value for name, value in arguments.items() if name not in KINEMATICS}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fields", description=__doc__)
    parser.add_argument("part", choices=["neighbours", "sources", "bands"])
    parser.add_argument("count", type=int, metavar="COUNT")
    parser.add_argument("data", type=Path, nargs="?", metavar="DATA")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    given = parser.parse_args()
    print(machine())
    if given.part == "bands":
        costs = {}
        for count in range(1, given.count + 1):
            with ProcessPoolExecutor(1) as pool:
                costs[count] = np.array(pool.submit(cost_of_bands, count).result())
        rows = [[count, *(f"{x:.2f}" for x in each / costs[1])] for count, each in costs.items()]
        table("One band takes {:.0f} s and {:.0f} MB".format(*costs[1]), ["bands", "time", "memory"], rows)
        return
    make = functools.partial(with_source, count=given.count)
    if given.part == "neighbours":
        make = functools.partial(with_neighbours, data=given.data)
    with ProcessPoolExecutor(given.processes) as pool:
        results = [
            *pool.map(functools.partial(measured, make), range(given.first, given.first + given.count))
        ]
    show_pulls("All", results)
    show_pulls("`good`", [each for each in results if each[0] == "good"])


if __name__ == "__main__":
    main()
