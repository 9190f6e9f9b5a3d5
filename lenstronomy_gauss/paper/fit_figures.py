"""The figures of a fit to the mock lens."""

import corner
import numpy as np
from lenstronomy.LensModel.lens_model_extensions import LensModelExtensions
from lenstronomy.LightModel.light_model import LightModel
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lenstronomy_gauss.mixture import Array
from lenstronomy_gauss.paper import mock
from lenstronomy_gauss.paper.sky import Sky
from lenstronomy_gauss.paper.table import Result


def mock_fit(result: Result) -> Figure:
    """Figure 6: the data, best model and residuals; the source, convergence and magnification."""
    fit, data, model, kwargs = result.fit, result.fit.data, result.image, result.kwargs
    lens, kwargs_lens = result.lens, kwargs["kwargs_lens"]
    host, quasar = kwargs["kwargs_source"][0], kwargs["kwargs_ps"][0]
    sky, source_plane = Sky(mock.PIXEL * mock.PIXELS / 2), Sky(1.2)

    figure = Figure(figsize=(13, 7.4), layout="constrained")
    figure.suptitle(f"The {fit.name} fit to the mock lens")
    panels = figure.subplots(2, 3).ravel()
    faintest, flux = data.noise.min(), "electrons/s per pixel"
    light = {"cmap": "cubehelix", "norm": LogNorm(faintest, data.image.max(), clip=True)}
    sky.show(panels[0], "Data", np.maximum(data.image, faintest), flux, **light)
    sky.show(panels[1], "Model", model, flux, **light)
    title = rf"Residuals: reduced $\chi^2$ = {result.reduced_chi2:.3f}"
    residuals = (data.image - model) / data.noise
    sky.show(panels[2], title, residuals, "(data - model) / noise", cmap="RdBu_r", vmin=-5, vmax=5)
    source_model = LightModel(fit.kwargs_model["source_light_model_list"])
    source = source_model.surface_brightness(source_plane.x, source_plane.y, [host]).reshape(200, 200)
    source_plane.show(panels[3], "Source and caustics", source * mock.PIXEL**2, flux, **light)
    kappa = lens.kappa(sky.x, sky.y, kwargs_lens)
    sky.show(panels[4], "Convergence, deflection / 4", kappa, "convergence", cmap="Oranges", norm="log")
    mu = lens.magnification(sky.x, sky.y, kwargs_lens)
    sky.show(panels[5], "Magnification, quasar images", mu, "magnification", cmap="PuOr", vmin=-15, vmax=15)
    curves = LensModelExtensions(lens).critical_curve_caustics(
        kwargs_lens, compute_window=5, grid_scale=0.0125
    )
    for x, y in zip(*curves[2:], strict=True):
        panels[3].plot(x, y, color="deeppink", linewidth=1)
    panels[3].plot(host["center_x"], host["center_y"], "*", color="dodgerblue", markersize=11)
    sky.arrows(panels[4], lens, kwargs_lens, shrink=4)
    panels[5].plot(quasar["ra_image"], quasar["dec_image"], "o", color="red", markeredgecolor="white")
    return figure


def corner_plot(result: Result) -> Figure:
    """A corner plot of the parameters of Table 1, with 68% and 95% contours and the true values."""
    samples = result.samples()
    figure = corner.corner(
        np.column_stack(list(samples.values())),
        fig=Figure(figsize=(15, 15)),
        labels=list(samples),
        truths=[result.truth.get(name) for name in samples],
        range=[_span(values, result.truth.get(name)) for name, values in samples.items()],
        levels=(0.68, 0.95),
        bins=30,
        smooth=1,
        plot_datapoints=False,
        max_n_ticks=3,
        label_kwargs={"fontsize": 13},
        labelpad=0.15,
        quiet=True,
    )
    figure.subplots_adjust(left=0.07, bottom=0.07)
    figure.text(0.45, 0.93, f"The {result.fit.name} fit\n{result.method}\nblue: the truth", fontsize=17)
    return figure


def comparison(results: list[Result]) -> Figure:
    """A plot of each fit's halo normalisation and shear angle, with the true and published values."""
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    labels = {"alpha_Rs": "the halo's alpha_Rs (arcsec)", "phi_shear": "the shear's angle (degrees)"}
    for axes, (name, label) in zip(figure.subplots(1, 2, sharey=True), labels.items(), strict=True):
        rows = [row for result in results for row in result.rows() if row.parameter == name]
        true, theirs, their_errors, ours, errors = np.array([row[2:] for row in rows], dtype=float).T
        heights = np.arange(len(rows))
        axes.errorbar(ours, heights, xerr=errors, fmt="o", color="black", label="ours")
        axes.errorbar(theirs, heights + 0.25, xerr=their_errors, fmt="s", color="C1", label="the paper")
        axes.axvline(true[0], color="C0", label="the truth")
        axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
        axes.set_yticks(heights, [row.fit for row in rows])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def _span(values: Array, true: float | None) -> tuple[float, float]:
    """Axis limits that include the samples and the true value."""
    shown = values if true is None else np.append(values, true)
    margin = 0.05 * np.ptp(shown)
    return shown.min() - margin, shown.max() + margin
