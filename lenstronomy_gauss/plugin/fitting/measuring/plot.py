"""The plot of a lens's convergence against radius."""

from typing import Any

import numpy as np
from matplotlib import pyplot


def draw_profiles(axes: Any, radii: Any, parts: dict[str, Any], einstein_radius: float) -> Any:
    """Plot the median and the 68% and 95% bands of each part's convergence, given in a row per draw."""
    axes = pyplot.subplots(layout="constrained")[1] if axes is None else axes
    for (part, values), colour in zip(parts.items(), ("k", "C1", "C0"), strict=False):
        for share in (95.45, 68.27):
            low, high = np.percentile(values, [50 - share / 2, 50 + share / 2], axis=0)
            axes.fill_between(radii, low, high, color=colour, alpha=0.18, linewidth=0)
        axes.loglog(radii, np.median(values, axis=0), colour, label=part)
    axes.axvline(einstein_radius, color="0.5", linestyle=":", label="Einstein radius")
    total = np.median(parts["total"], axis=0)
    axes.set(xlabel="radius (arcsec)", ylabel="convergence", xlim=radii[[0, -1]])
    axes.set_ylim(max(total.min() / 5, total.max() / 2000), 2 * total.max())
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend(frameon=False, loc="lower left")
    return axes
