"""Fit a folder of real lenses, and print the manual's tables against their published values.

DATA has ``published.csv``, and either a folder for each lens, as docs/real-lenses.md describes, or a survey's
table ``lenses.csv``. The fits are kept in OUT, so an interrupted run resumes, and a finished one only prints.
"""

import argparse
import csv
import json
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.integrate import quad

from lenstronomy_gauss import cli
from lenstronomy_gauss.diagnostics import NoLens
from lenstronomy_gauss.finding.hints import Hints
from lenstronomy_gauss.finding.search import find
from lenstronomy_gauss.pipeline.options import Options
from lenstronomy_gauss.pipeline.reading.inputs import read_inputs
from lenstronomy_gauss.pipeline.survey import folder_name
from lenstronomy_gauss.pixels import rebinned

from .agreement import show_agreement
from .timing import machine, table

RED = "F814W"
SEEING = 0.8  # arcsec
RIGHT, WRONG = 0.05, 0.10  # of the Einstein radius


def circular_radius(lens):
    """The radius of the circle with a mean convergence of 1, from a published elliptical power law."""
    q, t = float(lens.get("mass_axis_ratio") or 1), float(lens.get("slope") or 2) - 1
    mean = (
        quad(lambda angle: (q * np.cos(angle) ** 2 + np.sin(angle) ** 2 / q) ** (-t / 2), 0, np.pi)[0] / np.pi
    )
    return float(lens["einstein_radius"]) * mean ** (1 / t)


def band_files(lens, band, prefix=""):
    return {prefix + kind: next(lens["folder"].glob(f"{kind}_*{band}*")) for kind in ("image", "psf")}


def with_kinematics(lens):
    """The options of a lens with its red band, its kinematics, and what is published of it."""
    width = (float(lens["kappa_ext_84"]) - float(lens["kappa_ext_16"])) / 2
    return {
        **band_files(lens, lens["band"]),
        **band_files(lens, RED, "stars_"),
        **{kind: lens["folder"] / f"{kind}.csv" for kind in ("kinematics", "covariance")},
        **{key: lens[key] for key in ("z_lens", "z_source")},
        "seeing": SEEING,
        "log_photometric_mass": lens["log_mass_chabrier"],
        "log_photometric_mass_error": lens["log_mass_error"],
        "priors": f"kappa_ext={lens['kappa_ext_50']}+-{width:.4f}",
    }


def fitted(options, out, flags):
    """The summary of each lens, by its name, from one survey of lenses with these options."""
    out.parent.mkdir(parents=True, exist_ok=True)
    rows = [{"name": name, **each} for name, each in options.items()]
    with out.with_suffix(".csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return of_table(file.name, options, out, flags)


def of_table(file, names, out, flags):
    """The summary of each of a table's lenses, with the seconds that its fit took."""
    if cli.main(["fit", str(file), "--out", str(out), *flags]) == 2:
        raise SystemExit(2)
    summaries = {}
    for name in names:
        first, last = (out / folder_name(name) / f"{each}.json" for each in ("settings", "summary"))
        seconds = last.stat().st_mtime - first.stat().st_mtime
        summaries[name] = json.loads(last.read_text()) | {"seconds": seconds}
    return summaries


def quoted(summary, name, error=True):
    if name not in summary:
        return ""
    return ("{value:.2f} ± {error:.2f}" if error else "{value:.2f}").format(**summary[name])


def show_radii(title, lenses, summaries):
    misses = {
        name: abs(each.get("einstein_radius", {"value": 0})["value"] / circular_radius(lenses[name]) - 1)
        for name, each in summaries.items()
    }
    right = [name for name, miss in misses.items() if miss < RIGHT]
    good = np.array([miss for name, miss in misses.items() if summaries[name]["status"] == "good"])
    surveys, found = (Counter(lenses[name].get("survey", "") for name in names) for names in (misses, right))
    worst = f"the worst is {good.max():.0%}, and the rms {np.sqrt(np.mean(good**2)):.1%}" if good.size else ""
    rows = [
        [f"radius within {RIGHT:.0%} of the published one", f"{len(right)} of {len(misses)}"],
        ["by survey", ", ".join(f"{found[each]} of {count} {each}" for each, count in surveys.items())],
        ["`good`", f"{good.size}, with {np.sum(good < RIGHT)} of those {len(right)}"],
        [f"`good`, and {WRONG:.0%} off", f"{np.sum(good > WRONG)}; {worst}"],
        ["median time", f"{np.median([each['seconds'] for each in summaries.values()]):.0f} s"],
    ]
    table(title, ["", title], rows)
    slopes = np.array(
        [(summaries[n]["slope"]["value"], float(lenses[n]["slope"])) for n in right if lenses[n].get("slope")]
    )
    if len(slopes) > 2:
        differences, correlation = slopes[:, 0] - slopes[:, 1], np.corrcoef(slopes.T)[0, 1]
        print(f"\nSlopes less the published: {differences.mean():+.2f}, with a scatter of", end=" ")
        print(f"{differences.std():.2f} and a correlation of {correlation:.2f}")


def show_lenses(lenses, summaries):
    rows = [
        [
            *(name, f"{circular_radius(lenses[name]):.2f}", quoted(each, "einstein_radius", error=False)),
            *(lenses[name].get("slope", ""), quoted(each, "slope"), each["status"], ", ".join(each["codes"])),
        ]
        for name, each in summaries.items()
    ]
    table(
        "Each lens",
        ["lens", "published radius", "ours", "published slope", "ours", "status", "reasons"],
        rows,
    )


def show_bands(blue, red):
    pairs = [
        (blue[name], each) for name, each in red.items() if blue[name]["status"] == each["status"] == "good"
    ]
    rows = []
    for name, form in (("slope", "{:.2f}"), ("einstein_radius", "{:.1%}")) if pairs else ():
        values, errors = (
            np.array([[each[name][key] for each in pair] for pair in pairs]) for key in ("value", "error")
        )
        unit = values.mean(axis=1) if name == "einstein_radius" else 1
        differences = values[:, 0] - values[:, 1]
        rms = (np.sqrt(np.mean((differences / each) ** 2)) for each in (unit, np.hypot(*errors.T)))
        rows.append(
            [name, form.format(next(rms)), f"{next(rms):.2f}", form.format(np.median(errors.T / unit))]
        )
    title = f"{len(pairs)} of {len(red)} are `good` in both bands"
    table(title, ["", "rms difference", "in combined errors", "median error"], rows)


def show_chains(quick, full):
    rows = [
        [
            name,
            *(quoted(each[name], key) for key in ("slope", "halo_fraction") for each in (quick, full)),
            "{:.0f} of {}".format(*summary["chain"]["importance_ess"]) if "chain" in summary else "",
            *(", ".join(each[name]["codes"]) for each in (quick, full)),
        ]
        for name, summary in full.items()
    ]
    header = ["lens", "slope, quick", "full", "halo fraction, quick", "full", "ESS", "reasons, quick", "full"]
    table("With kinematics", header, rows)
    show_agreement("Quick against full", {name: (quick[name], full[name]) for name in full})


def finds_wide_psf(files):
    """Whether the search reports a PSF that has been made twice as wide, as if it were oversampled."""
    band = read_inputs(Options(**files)).band
    band = replace(band, psf=rebinned(band.psf, 0.5)).around(None)
    try:
        diagnostics = find([band.frame()], Hints(), False).diagnostics
    except NoLens as no_lens:
        diagnostics = no_lens.args
    return any(each.code == "wide_psf" for each in diagnostics)


def main(arguments=None):
    parts = ["composite", "power-law", "bands", "kinematics", "psf"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real_lenses", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--processes", default="1")
    given = parser.parse_args(arguments)
    with (given.data / "published.csv").open(newline="") as file:
        lenses = {
            row["name"]: row | {"folder": given.data.resolve() / row["name"]} for row in csv.DictReader(file)
        }
    if (own := given.data / "lenses.csv").exists():
        summaries = of_table(own, lenses, given.out, ["--quick", "--processes", given.processes])
        show_radii("stars and a halo", lenses, summaries)
        return show_lenses(lenses, summaries)
    observed = {name: lens for name, lens in lenses.items() if (lens["folder"] / "kinematics.csv").exists()}
    blue = {name: band_files(lens, lens["band"]) for name, lens in lenses.items()}

    def survey(name, options, *flags):
        return fitted(options, given.out / name, [*flags, "--processes", given.processes])

    print(machine())
    if "composite" in given.parts:
        show_radii("stars and a halo", lenses, summaries := survey("composite", blue, "--quick"))
        show_lenses(lenses, summaries)
    if "power-law" in given.parts:
        show_radii("power law", lenses, survey("power-law", blue, "--quick", "--mass=power-law"))
    if "bands" in given.parts and observed:
        red = {name: band_files(lens, RED) for name, lens in observed.items()}
        show_bands(survey("composite", blue, "--quick"), survey("red", red, "--quick"))
    if "kinematics" in given.parts and observed:
        options = {name: with_kinematics(lens) for name, lens in observed.items()}
        show_chains(survey("kinematics-quick", options, "--quick"), survey("kinematics", options))
    if "psf" in given.parts:
        count = sum(map(finds_wide_psf, blue.values()))
        print(f"\nA PSF of twice the width is reported for {count} of {len(blue)}")


if __name__ == "__main__":
    main()
