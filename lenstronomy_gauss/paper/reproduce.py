"""A whole run: the fits, their chains, Table 1 and the figures, written to one folder."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure
from tqdm import tqdm

from lenstronomy_gauss.paper import fit_figures, method_figures
from lenstronomy_gauss.paper.chains import WALKERS, check_resumable, run_chain
from lenstronomy_gauss.paper.fits import PROFILES, Fit
from lenstronomy_gauss.paper.folder import claim
from lenstronomy_gauss.paper.least_squares import best_fit
from lenstronomy_gauss.paper.pool import workers
from lenstronomy_gauss.paper.table import Result, format_table, write_csv

# Each is given the result of the gaussian fit.
FIGURES: dict[str, Callable[[Result], Figure]] = {
    "mock_fit.png": lambda result: fit_figures.mock_fit(result.best),
    "corner.png": fit_figures.corner_plot,
    "dumbbell.png": lambda _: method_figures.dumbbell(),
    "sum_of_gaussians.png": lambda _: method_figures.sum_of_gaussians(),
    "decomposition.png": lambda _: method_figures.decomposition(),
    "mgefit.png": lambda _: method_figures.mgefit_comparison(),
    "gaussian_lens.png": lambda _: method_figures.gaussian_lens(),
}


def reproduce(
    folder: Path, *, seed: int, paper_gaussians: bool, steps: int | None, processes: int, mpi: bool
) -> None:
    """Run or resume the three fits, print Table 1, and write it and the figures to ``folder``.

    Parameters
    ----------
    folder
        Where the run is kept. It is made if it is missing.
    seed, paper_gaussians
        As for ``Fit``.
    steps
        The length that each chain is to reach; None for the best fits alone.
    processes, mpi
        What evaluates the chains' likelihoods: this many local processes, or the other MPI ranks.

    Raises
    ------
    Refusal
        Before any work, if the folder cannot take this run or MPI is not there.
    """
    settings = {"seed": seed, "quick": steps is None, "paper_gaussians": paper_gaussians}
    fits = [Fit(name, seed, paper_gaussians) for name in PROFILES]
    chains = {fit: folder / f"chain_{fit.name}.h5" for fit in fits}
    files = ["table1.csv", "table1.txt", *FIGURES, *(path.name for path in chains.values())]
    processes = 1 if steps is None else min(processes, WALKERS)
    # The pool comes first: under MPI, only the first rank gets past it.
    with workers(processes, mpi) as pool, claim(folder, settings, files):
        for fit, path in chains.items():
            check_resumable(fit, path)
        best_fits = [best_fit(fit) for fit in tqdm(fits, "best fits", unit="fit")]
        results = [
            Result(best, None if steps is None else run_chain(best, steps, chains[best.fit], pool))
            for best in best_fits
        ]
        table = format_table(results)
        write_csv(results, folder / "table1.csv")
        (folder / "table1.txt").write_text(table + "\n")
        gaussian = next(result for result in results if result.best.fit.name == "gaussian")
        for name, draw in tqdm(FIGURES.items(), "figures", unit="figure"):
            draw(gaussian).savefig(folder / name, dpi=100)
    print(f"{table}\n\nThe table and the figures are in {folder}")
