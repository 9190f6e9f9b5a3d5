"""The folders that the first release of ``fit`` wrote. Never regenerate them.

To keep them small, their chains have five steps and 40 draws, their sources 21 pixels a side, and their
figures a low resolution. ``fits.json`` has the commands that wrote them, and what their fits gave then.
"""

import csv
import json
import pickle
import tarfile
from pathlib import Path

import numpy as np
import pytest
from emcee.backends import HDFBackend

from lenstronomy_gauss import plot_fit
from lenstronomy_gauss.cli import main
from tests.test_stored import STORED

from .stand_in import contents

RECORD = json.loads((STORED / "version3" / "fits.json").read_text())
COMMANDS = RECORD["commands"]


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    with tarfile.open(STORED / "version3" / "folders.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", RECORD["fits"])
def test_a_released_fit_keeps_its_state_its_likelihood_and_its_errors(name):
    loaded, then = pickle.loads(Path(name, "fit.pickle").read_bytes()), RECORD["fits"][name]
    for fit in (loaded, pickle.loads(pickle.dumps(loaded))):
        vector = fit.param_class.kwargs2args
        np.testing.assert_allclose(vector(**fit.best_fit(bijective=True)), then["vector"], rtol=1e-12)
        assert fit.best_fit_likelihood() == pytest.approx(then["log_likelihood"], abs=1e-3)
        if then["covariance"] is None:
            np.testing.assert_allclose([vector(**draw) for draw in fit.draws(3)], then["draws"], rtol=1e-9)
        else:
            np.testing.assert_allclose(fit.covariance, then["covariance"], rtol=1e-9)


@pytest.mark.parametrize("name", ["quick", "full"])
def test_a_released_result_is_shown_and_left_as_it_was(name, capsys):
    before, summary = contents(Path(name)), json.loads(Path(name, "summary.json").read_text())
    assert main(COMMANDS[name]) == 0
    assert f"{summary['halo_fraction']['value']:.3f}" in capsys.readouterr().out
    assert contents(Path(name)) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["interrupted", "full"])
def test_a_released_chain_is_kept_and_a_new_one_goes_on_until_it_has_converged(name):
    """The source's prior has changed since, so that chain sampled another posterior."""
    released = HDFBackend(f"{name}/chain.h5", read_only=True).get_chain()
    before = released[:0]
    for steps, converged in ((len(released) + 7, False), (3000, True)):
        assert main([*COMMANDS[name], f"--max-steps={steps}"]) == 0
        summary = json.loads(Path(name, "summary.json").read_text())
        chain = HDFBackend(f"{name}/chain.h5", read_only=True).get_chain()
        assert summary["chain"]["converged"] == converged == ("not_converged" not in summary["codes"])
        assert ("mcmc_earlier" in " ".join(summary["notes"])) != converged
        assert len(before) < len(chain) == summary["chain"]["steps"]
        assert (HDFBackend(f"{name}/chain.h5", "mcmc_earlier", read_only=True).get_chain() == released).all()
        before = chain


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # of so short a chain
def test_a_released_chain_goes_on_from_its_pickled_fit():
    before = HDFBackend("full/chain.h5", read_only=True).get_chain()
    fit = pickle.loads(Path("full/fit.pickle").read_bytes())
    fit.sample(len(before) + 15, checkpoint="full/chain.h5", progress=False)
    chain = HDFBackend("full/chain.h5", read_only=True).get_chain()
    assert (chain[: len(before)] == before).all() and len(chain) == len(before) + 15
    assert len(fit.chain.samples) == 12  # the released walkers could not cross between the peaks


def rows():
    return [*csv.reader(Path("survey/summary.csv").read_text().splitlines())]


def test_a_released_survey_keeps_its_finished_lens():
    before, table = contents(Path("survey/lens")), rows()
    assert main(COMMANDS["survey"]) == 0
    assert contents(Path("survey/lens")) == before
    assert [now[: len(then)] for now, then in zip(rows(), table, strict=True)] == table
    assert "lens/fit.png" in Path("survey/summary.html").read_text()


@pytest.mark.parametrize("name", ["quick", "full"])
def test_a_released_fit_draws_its_figure_again(name):
    status = json.loads(Path(name, "summary.json").read_text())["status"]
    assert plot_fit(name).axes[-1].texts[0].get_text() == status
