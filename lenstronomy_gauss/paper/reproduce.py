"""The ``reproduce`` command, which writes the fits' chains, Table 1 and the figures to one folder."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from lenstronomy_gauss.files import Refusal
from lenstronomy_gauss.paper import fit_figures, method_figures
from lenstronomy_gauss.paper.fits import PROFILES, Fit
from lenstronomy_gauss.paper.mock import MOCKS
from lenstronomy_gauss.paper.table import Result, format_table, write_csv
from lenstronomy_gauss.plugin.fitting.steps.mpi import workers
from lenstronomy_gauss.progress import progress_bar
from lenstronomy_gauss.results_folder import Format, claim

# The format version covers settings.json, the mocks, and the order of the parameters in the chains.
FORMAT = Format("reproduce", 2, earlier={1: {"mock": "bright"}})

# Each function takes a dictionary of the results, keyed by the fit's name.
FIGURES: dict[str, Callable[[dict[str, Result]], Figure]] = {
    "mock_fit.png": lambda results: fit_figures.mock_fit(results["gaussian"]),
    "corner.png": lambda results: fit_figures.corner_plot(results["gaussian"]),
    "traced_fit.png": lambda results: fit_figures.mock_fit(results["traced"]),
    "traced_corner.png": lambda results: fit_figures.corner_plot(results["traced"]),
    "halo.png": lambda results: fit_figures.comparison(list(results.values())),
    "dumbbell.png": lambda _: method_figures.dumbbell(),
    "sum_of_gaussians.png": lambda _: method_figures.sum_of_gaussians(),
    "decomposition.png": lambda _: method_figures.decomposition(),
    "mgefit.png": lambda _: method_figures.mgefit_comparison(),
    "gaussian_lens.png": lambda _: method_figures.gaussian_lens(),
}


def reproduce(
    folder: Path,
    *,
    seed: int,
    paper_gaussians: bool,
    steps: int | None,
    processes: int,
    mpi: bool,
    mock: str | None = None,
    converge: bool = False,
) -> None:
    """Run or resume the fits, print Table 1, and write it and the figures to ``folder``.

    Parameters
    ----------
    folder
        The results folder, which is created if it does not exist.
    seed, paper_gaussians
        The noise seed, and whether to use the paper's 15 Gaussians: see ``Fit``.
    mock
        The mock's name, a key of MOCKS. The default is the folder's own, or "faint" for a new folder.
    steps
        The total number of steps of each chain, or None for the best fits alone.
    converge
        Whether to continue a chain beyond ``steps`` until it has converged.
    processes, mpi
        The number of local processes that evaluate the likelihood, or whether to use MPI ranks instead.

    Raises
    ------
    Refusal
        Before any work, if the folder cannot be used for this run or MPI is missing. Before a chain's
        first step, if its file is damaged or holds another fit.
    """
    settings: dict[str, object] = {"seed": seed, "quick": steps is None, "paper_gaussians": paper_gaussians}
    chains = {name: folder / f"chain_{name}.h5" for name in PROFILES}
    files = ["table1.csv", "table1.txt", *FIGURES, *(path.name for path in chains.values())]
    if mock is not None:
        settings["mock"] = mock
    # The order matters: under MPI, only the first rank gets past `workers`.
    with workers(1, mpi), claim(folder, settings, files, {"mock": "faint"}, FORMAT) as stored:
        if stored.get("mock") not in MOCKS:
            raise Refusal(f"{folder} holds a run on an unknown mock, {stored.get('mock')}")
        fits = [Fit(name, seed, paper_gaussians, MOCKS[stored["mock"]]) for name in PROFILES]
        results = {
            fit.name: Result(fit, fit.best(mpi)) for fit in progress_bar(fits, "best fits", unit="fit")
        }
        if steps is not None:
            for name, result in results.items():
                result.sample(n_steps=steps, checkpoint=chains[name], threadCount=processes)
                if converge and result.chain is not None and not result.chain.converged:
                    result.sample(checkpoint=chains[name], threadCount=processes)
        table = f"The {stored['mock']} mock, seed {seed}.\n{format_table(list(results.values()))}"
        write_csv(list(results.values()), folder / "table1.csv")
        (folder / "table1.txt").write_text(table + "\n")
        for name, draw in progress_bar(FIGURES.items(), "figures", unit="figure"):
            draw(results).savefig(folder / name, dpi=100)
    print(f"{table}\n\nThe table and the figures are in {folder}")
