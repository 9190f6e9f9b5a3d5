"""The figure of a model's Gaussian decomposition."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from ...decomposition.sampling import sample
from ...profiles.catalogue import CATALOGUE
from .decomposed import DecomposedLens

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_decomposition(
    model: str, /, profile_kwargs: dict[str, Any] | None = None, **parameters: float
) -> "Figure":
    """Plot a model's radial profile, its Gaussians and their residual, from 1e-3 to 100 scale radii.

    Parameters
    ----------
    model
        The name of a decomposed model, built in or your own.
    profile_kwargs
        Its constructor's arguments, such as ``tolerance``.
    **parameters
        Its entry in ``kwargs_lens``.
    """
    import matplotlib.pyplot as plt  # takes longer to import than the rest of the package

    if model not in CATALOGUE:
        raise ValueError(f"{model!r} is not a decomposed model; these are {sorted(CATALOGUE)}")
    profile = CATALOGUE[model]
    mixture = DecomposedLens(profile, **(profile_kwargs or {})).mixture(**parameters)
    values = profile.values({key: parameters[key] for key in parameters if key in profile.domains})
    radii = values[profile.scale] * profile.size * np.geomspace(1e-3, 100, 600)
    truth = sample(functools.partial(profile.function, **values), radii)
    if profile.dimension == 2:
        label, heights = "convergence", mixture.amplitudes
        mean = mixture.mass_2d(radii) / (np.pi * radii**2)
    else:
        label, heights = "density [1/arcsec]", mixture.amplitudes / (np.sqrt(2 * np.pi) * mixture.widths)
        mean = mixture.mass_3d(radii) / (4 / 3 * np.pi * radii**3)
    gaussians = heights * np.exp(-0.5 * (radii[:, None] / mixture.widths) ** 2)

    figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=(3, 1), layout="constrained")
    for sign, color in ((1, "tab:blue"), (-1, "tab:orange")):
        lines = top.loglog(radii, sign * gaussians[:, sign * heights > 0], color=color, lw=0.4)
        if lines:
            lines[0].set_label("positive Gaussians" if sign > 0 else "negative Gaussians")
    top.loglog(radii, abs(truth), color="black", lw=2, label="profile")
    top.loglog(radii, abs(gaussians.sum(axis=1)), color="tab:red", ls="--", label="sum")
    if peak := abs(truth).max():
        top.set_ylim(max(abs(truth).min() / 100, peak * 1e-12), peak * 10)
    top.set(title=model, ylabel=label, xlim=radii[[0, -1]])
    top.legend(loc="upper right")
    bottom.plot(radii, (gaussians.sum(axis=1) - truth) / np.where(mean == 0, 1, mean), color="tab:red")
    bottom.set(xlabel="radius [arcsec]", ylabel="residual over\nthe mean inside")
    return figure
