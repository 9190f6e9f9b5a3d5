"""The summary figure of a fit: data, model, residuals, source, mass profile, kinematics and status."""

import textwrap
from typing import Any

import numpy as np
from contourpy import contour_generator
from lenstronomy.LensModel.lens_model import LensModel
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

from ...mixture import Array
from .result import Result

_COLOURS = {"good": "darkgreen", "doubtful": "darkorange"}


def draw(result: Result, summary: dict[str, Any]) -> Figure:
    """The figure of a fit. x grows to the left, as right ascension does, unless the image has no WCS."""
    figure = Figure(figsize=(14, 7.4), dpi=90)
    figure.subplots_adjust(0.055, 0.07, 0.99, 0.96, 0.25, 0.2)
    images, (source_plane, profile, kinematics, text) = figure.subplots(2, 4)
    _images(images, result)
    source = result.images.source
    half = source["scale"] * len(source["image"]) / 2
    extent = [source[f"center_{axis}"] + sign * half for axis in "xy" for sign in (-1, 1)]
    source_plane.imshow(source["image"], "magma", vmin=0, extent=extent, origin="lower")
    for curve, caustic in _critical_curves(result, summary["einstein_radius"]["value"]):
        images[2].plot(*curve, "c", linewidth=0.6, scalex=False, scaley=False)
        source_plane.plot(*caustic, "c", linewidth=0.8)
    source_plane.set(title="source and caustic", xlabel="arcsec", ylabel="arcsec", facecolor="k")
    if np.linalg.det(result.system.band.pixel_matrix) < 0:
        for axes in (*images, source_plane):
            axes.invert_xaxis()
    result.masses.plot(profile).set(title="convergence", ylabel="")
    _kinematics(kinematics, result)
    _verdict(text, summary)
    return figure


def _images(panels: Any, result: Result) -> None:
    """Draw the data, the data less the galaxy, the model of the arcs, and the residuals."""
    band, (data, noise, mask, galaxy, arcs, _) = result.system.band, result.images
    corners = np.indices([side + 1 for side in mask.shape])[::-1] - 0.5
    x, y = np.tensordot(band.pixel_matrix, corners, 1) + np.reshape(band.origin, (2, 1, 1))
    whole, peak = AsinhNorm(3, -2, max(data[mask].max(), 3)), arcs[mask].max()
    panels[0].pcolormesh(
        x, y, np.ma.array(data, mask=~band.unmasked), cmap="gray", norm=whole, rasterized=True
    )
    centers = (x[1:, 1:] + x[:-1, :-1]) / 2, (y[1:, 1:] + y[:-1, :-1]) / 2
    panels[0].contour(*centers, mask, [0.5], colors="c", linewidths=0.6)
    panels[0].set(title="data, and the fitted pixels", ylabel="arcsec", aspect="equal", facecolor="0.6")
    bright = {"cmap": "magma", "norm": AsinhNorm(max(peak / 4, 2), -2, max(peak, 5))}
    fitted = {
        "data less the galaxy": (data - galaxy, bright),
        "model of the arcs": (arcs, bright),
        "residuals, to ±4 sigma": ((data - galaxy - arcs) / noise, {"cmap": "RdBu_r", "vmin": -4, "vmax": 4}),
    }
    xlim, ylim = ((each[mask].min(), each[mask].max()) for each in centers)
    for axes, (title, (image, colours)) in zip(panels[1:], fitted.items(), strict=True):
        axes.pcolormesh(x, y, np.ma.array(image, mask=~mask), rasterized=True, **colours)
        axes.set(title=title, aspect="equal", facecolor="0.6", xlim=xlim, ylim=ylim)


def _critical_curves(result: Result, radius: float) -> list[tuple[Array, Array]]:
    """The tangential critical curves, each with its caustic."""
    model, kwargs = result.fit.kwargs_model, result.best["kwargs_lens"]
    redshifts = model.get("z_lens"), model.get("z_source")
    lens = LensModel(
        model["lens_model_list"], *redshifts, profile_kwargs_list=model["lens_profile_kwargs_list"]
    )
    x, y = np.meshgrid(
        *(
            result.best["kwargs_lens_light"][0][name] + np.linspace(-2.5, 2.5, 150) * radius
            for name in ("center_x", "center_y")
        )
    )
    xx, xy, _, yy = lens.hessian(x.ravel(), y.ravel(), kwargs)
    tangential = 1 - (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    lines: Any = contour_generator(x, y, tangential.reshape(x.shape)).lines(0)
    curves = [line.T for line in lines]
    return [
        (curve, np.array(lens.ray_shooting(curve[0].copy(), curve[1].copy(), kwargs))) for curve in curves
    ]


def _kinematics(axes: Any, result: Result) -> None:
    """Plot the dispersions: annuli against their radius, and other segments in their order."""
    if result.kinematics is None or result.shapes is None:
        text = (
            "no kinematics were given" if result.checks.kinematics is None else "the kinematics were left out"
        )
        axes.text(0.5, 0.5, text, ha="center", color="0.5")
        axes.set(xticks=[], yticks=[])
        return
    data, annuli = result.kinematics.data, result.kinematics.annuli
    middles, halves = np.arange(data.values.size), np.full(data.values.size, 0.5)
    if annuli is not None:
        middles, halves = annuli.mean(axis=1), np.ptp(annuli, axis=1) / 2
    low, high = np.percentile(result.shapes.dispersions, [16, 84], axis=0)
    axes.bar(middles, high - low, 2 * halves, low, color="C3", alpha=0.4, label="model")
    axes.errorbar(middles, data.values, data.errors, halves, "ko", markersize=3, label="data")
    axes.use_sticky_edges = False
    axes.set(title="V rms (km/s)", xlabel="segment" if annuli is None else "radius (arcsec)")
    axes.legend(frameon=False)


def _verdict(axes: Any, summary: dict[str, Any]) -> None:
    names = {"einstein_radius": "Einstein radius", "slope": "slope", "halo_fraction": "halo fraction"}
    names |= {"log_stellar_mass": "log stellar mass", "log_m200": "log M200"}
    lines = [
        "{} {value:.2f} ± {error:.2f}".format(label, **summary[name])
        + (" (priors)" if summary[name]["set_by"] == "prior" else "")
        for name, label in names.items()
        if name in summary
    ]
    lines.append(f"chi² per pixel {summary['chi2_per_pixel']:.2f}")
    if "kinematics" in summary:
        lines.append("chi² of the kinematics {chi2:.1f} for {points}".format(**summary["kinematics"]))
    reasons = [textwrap.fill(reason.split(". ")[0], 50) for reason in summary["reasons"]]
    axes.text(-0.1, 1, summary["status"], color=_COLOURS[summary["status"]], size=20, weight="bold", va="top")
    axes.text(-0.1, 0.86, "\n".join(lines), size=10, va="top", linespacing=1.3)
    axes.text(-0.1, 0.42, "\n".join(reasons), size=8, va="top", color=_COLOURS["doubtful"])
    axes.axis("off")
