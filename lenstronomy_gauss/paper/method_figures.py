"""Figures 1 to 5 of the paper, which illustrate its method."""

from typing import Any

import numpy as np
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LensModel.lens_model_extensions import LensModelExtensions
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from lenstronomy_gauss.decomposition.transform import inverse_transform
from lenstronomy_gauss.paper.claims import EXAMPLES, RADII
from lenstronomy_gauss.paper.mock import ellipticity
from lenstronomy_gauss.paper.sky import Sky

_RADIUS = r"$R / R_\mathrm{eff}$"


def dumbbell() -> Figure:
    """Figure 1: an elliptical Sersic (n = 4) potential, and the convergence that it implies."""
    figure = Figure(figsize=(7, 7), layout="constrained")
    sky, lens = Sky(2.0), LensModel(["SERSIC_ELLIPSE_GAUSS_DEC"])
    circular = [{"k_eff": 1.0, "R_sersic": 1.0, "n_sersic": 4.0, "e1": 0.0, "e2": 0.0}]
    for (left, right), q in zip(figure.subplots(2, 2), (0.8, 0.6), strict=True):
        x, y = sky.x * q**0.5, sky.y / q**0.5  # stretches the circular potential into an ellipse
        potential = lens.potential(x, y, circular)
        xx, _, _, yy = lens.hessian(x, y, circular)
        kappa = (q * xx + yy / q) / 2
        sky.frame(left, f"Potential, q = {q}")
        left.contour(sky.x, sky.y, potential, 8, colors="C0", linestyles="dashed")
        sky.frame(right, f"Its convergence, q = {q}")
        right.contour(sky.x, sky.y, kappa, np.geomspace(0.5, 12, 7), colors="C1")
    return figure


def sum_of_gaussians() -> Figure:
    """Figure 2: an elliptical Sersic (n = 4) convergence, its Gaussians, and the sum of their deflections."""
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    panels = figure.subplot_mosaic("pabcs;PABCS", sharex=True, sharey=True)
    sky, shape = Sky(2.0), ellipticity(0.6, 30)
    example = EXAMPLES["Sersic n = 4"]
    mixture = example.fifteen_gaussians()
    lens = LensModel(["MULTI_GAUSSIAN_ELLIPSE_KAPPA"])
    parts = {"a": slice(0, 5), "b": slice(5, 10), "c": slice(10, 15), "s": slice(0, 15)}
    sersic = LensModel(["SERSIC_ELLIPSE_GAUSS_DEC"])
    columns: dict[str, tuple[str, LensModel, dict[str, Any]]] = {
        "p": ("Sersic profile", sersic, {"k_eff": 1.0, "R_sersic": 1.0, "n_sersic": 4.0})
    }
    for key, part in parts.items():
        title = f"Gaussians {part.start + 1} to {part.stop}" if key != "s" else "Sum of all 15"
        columns[key] = (title, lens, {"amp": mixture.masses[part], "sigma": mixture.widths[part]})
    for key, (title, model, kwargs) in columns.items():
        top, bottom, kwargs_lens = panels[key], panels[key.upper()], [{**kwargs, **shape}]
        kappa = np.maximum(model.kappa(sky.x, sky.y, kwargs_lens), 0.03)
        image = sky.show(top, title, kappa, cmap="Oranges", norm=LogNorm(0.03, 30))
        sky.frame(bottom, "Deflection / 12")
        sky.arrows(bottom, model, kwargs_lens, shrink=12)
        top.label_outer()
        bottom.label_outer()
    figure.colorbar(image, ax=[panels[key] for key in columns], label="convergence")
    return figure


def decomposition() -> Figure:
    """Figure 3: the inverse transforms of Sersic and NFW profiles, their Gaussians' sums, and residuals."""
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    styles = [("C0", "-"), ("C0", ":"), ("C3", "--")]
    for (name, example), (color, dashes) in zip(EXAMPLES.items(), styles, strict=True):
        mixture, unit = example.fifteen_gaussians(), example.profile(1.0)
        sigma = np.geomspace(0.01, 300, 300)
        style = {"color": color, "linestyle": dashes, "label": name}
        left.plot(sigma, inverse_transform(example.profile, sigma) / unit, **style)
        height = 0.97 if name == "NFW" else 0.92
        left.plot(mixture.widths, [height] * 15, "|", color=color, transform=left.get_xaxis_transform())
        middle.loglog(RADII, mixture.profile(RADII) / unit, **style)
        right.plot(RADII, example.residuals(mixture), **style)
    left.set(xscale="log", yscale="log", ylim=(1e-3, 3e3), title="Inverse transform, and the 15 widths")
    left.set(xlabel=r"$\sigma / R_\mathrm{eff}$", ylabel=r"$f(\sigma) / \Sigma(R_\mathrm{eff})$")
    middle.set(xlabel=_RADIUS, ylabel=r"$\Sigma / \Sigma(R_\mathrm{eff})$", title="Sum of 15 Gaussians")
    middle.legend()
    _frame_residuals(right)
    return figure


def mgefit_comparison() -> Figure:
    """Figure 4: a Sersic (n = 1) profile decomposed by the transform and by mgefit."""
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    *panels, right = figure.subplots(1, 3)
    example = EXAMPLES["Sersic n = 1"]
    methods = {"Transform": example.fifteen_gaussians(), "mgefit": example.mgefit()}
    for axes, (name, mixture), color in zip(panels, methods.items(), ("C0", "0.35"), strict=True):
        axes.loglog(RADII, mixture.profile(RADII), color=color)
        gaussians = mixture.amplitudes * np.exp(-0.5 * (RADII[:, None] / mixture.widths) ** 2)
        axes.loglog(RADII, gaussians, ":", color=color, alpha=0.6)
        axes.set(xlabel=_RADIUS, ylabel=r"$\Sigma / \Sigma(R_\mathrm{eff})$", ylim=(1e-7, 10))
        axes.set_title(f"{name}: {len(mixture)} Gaussians")
        right.plot(RADII, example.residuals(mixture), color=color, label=name)
    _frame_residuals(right)
    right.legend()
    return figure


def gaussian_lens() -> Figure:
    """Figure 5: one Gaussian with kappa0 = 2, q = 0.5 and a minor-axis width of 1 arcsec."""
    figure = Figure(figsize=(9.5, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    sky, lens = Sky(4.0), LensModel(["GAUSSIAN_ELLIPSE_KAPPA"])
    kappa0, q = 2.0, 0.5
    kwargs = [{"amp": 2 * np.pi * kappa0 / q, "sigma": q**-0.5, **ellipticity(q, 0)}]
    kappa = lens.kappa(sky.x, sky.y, kwargs)
    sky.show(left, "Convergence, potential, deflection / 4", kappa, "convergence", cmap="Oranges")
    left.contour(sky.x, sky.y, lens.potential(sky.x, sky.y, kwargs), 7, colors="C0", linestyles="dashed")
    sky.arrows(left, lens, kwargs, shrink=4)
    sky.frame(right, "Critical curves (black), caustics (pink)")
    curves = LensModelExtensions(lens).critical_curve_caustics(kwargs, compute_window=8, grid_scale=0.04)
    for x, y, source_x, source_y, dashes in zip(*curves, ("-", "-."), strict=True):
        right.plot(x, y, dashes, color="black")
        right.plot(source_x, source_y, dashes, color="deeppink")
    return figure


def _frame_residuals(axes: Axes) -> None:
    axes.axhspan(-1, 1, color="0.92", zorder=0)
    axes.set(xscale="log", xlabel=_RADIUS, ylabel="residual / noise")
    axes.set_title(r"Residual, for 1% Poisson noise at $R_\mathrm{eff}$")
