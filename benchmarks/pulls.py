"""Whether the halo's error bar means what it says, when stars follow a fitted light."""

import warnings

import numpy as np

from lenstronomy_gauss import FitWarning, summarize
from lenstronomy_gauss.paper.fits import Fit
from tests.fitting.manual import followed, halo_pull, mock

from .timing import table

SEEDS = 40
CASES = {
    "as in the manual": {},
    "the galaxy a tenth as bright": {"amp": 15.0},
    'the central 0.4" masked': {"masked": 0.4},
    'widths from 0.02"': {"light": {"sigma_min": 0.02}},
}


def of_the_manual(changes, seed):
    fit = followed(mock(seed, n_comp=10, **changes))
    return *halo_pull(fit, 300), fit


def of_the_paper(seed):
    paper = Fit("traced", seed)
    fit, model = paper.best(), {"lens_model_list": Fit("fiducial").kwargs_model["lens_model_list"]}
    true = summarize(model, paper.brightness.kwargs_lens).halo_fraction()
    error = summarize(fit.kwargs_model, fit.draws(200)).halo_fraction().std()
    return (summarize(fit.kwargs_model, fit.best_fit()).halo_fraction() - true) / error, error, fit


def row(name, run):
    pulls, errors, fits = zip(*map(run, range(SEEDS)), strict=True)
    worst = max(-2 * fit.best_fit_likelihood() / fit.likelihood_class.num_data for fit in fits)
    spread = np.std(pulls, ddof=1)
    mean = f"{np.mean(pulls):+.2f} ± {spread / SEEDS**0.5:.2f}"
    warned = sum(bool(fit.diagnostics) for fit in fits)
    return [name, f"{np.median(errors):.3f}", mean, f"{spread:.2f}", f"{worst:.2f}", warned]


def main():
    warnings.simplefilter("ignore", FitWarning)  # they are counted
    rows = [row(name, lambda seed, own=changes: of_the_manual(own, seed)) for name, changes in CASES.items()]
    header = ["mock", "error", "mean pull", "spread", "worst χ² a pixel", "fits that warn"]
    table(
        f"The halo fraction over {SEEDS} noises",
        header,
        [*rows, row("the paper's `faint` mock", of_the_paper)],
    )
