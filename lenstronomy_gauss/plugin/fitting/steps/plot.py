"""Our least-squares steps in lenstronomy's ``plot_chain_list``."""

import types
from typing import Any

import numpy as np
from lenstronomy.Plots import chain_plot
from matplotlib import pyplot


def install() -> None:
    """Patch ``plot_chain_list`` in place, since scripts often import it by name before this package."""
    function = chain_plot.plot_chain_list
    if not hasattr(function, "lenstronomy_gauss"):
        stock = types.FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
        function.lenstronomy_gauss = stock, _correlations
        function.__code__ = plot_chain_list.__code__


def plot_chain_list(chain_list: Any, index: int = 0, num_average: int = 100) -> Any:
    """Plot one step's output. This code replaces lenstronomy's, and runs with that module's globals."""
    stock, correlations = vars(plot_chain_list)["lenstronomy_gauss"]
    if chain_list[index][0] in ("least_squares", "follow_light", "free_source"):
        return correlations(*chain_list[index])
    return stock(chain_list, index, num_average)


def _correlations(step: str, _: Any, names: list[str], covariance: Any) -> Any:
    errors, size = np.sqrt(np.diag(covariance)), 4 + 0.25 * len(names)
    figure, axes = pyplot.subplots(figsize=(size + 2, size), layout="constrained")
    image = axes.imshow(covariance / np.outer(errors, errors), cmap="RdBu_r", vmin=-1, vmax=1)
    figure.colorbar(image, label="correlation")
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set_yticks(
        range(len(names)), [f"{name} ± {error:.2g}" for name, error in zip(names, errors, strict=True)]
    )
    axes.set_title(step)
    return figure, axes
