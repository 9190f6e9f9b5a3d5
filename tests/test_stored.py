"""What earlier releases stored gives the numbers it gave then. Never regenerate these files."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from emcee.backends import HDFBackend

from lenstronomy_gauss import FittingSequence

from .fitting.lens import settings

STORED = Path(__file__).with_name("stored")
CASES = {
    f"{path.parent.name}/{name}": case
    for path in sorted(STORED.glob("*/results.json"))
    for name, case in json.loads(path.read_text()).items()
}
FITS = json.loads((STORED / "version2" / "fits.json").read_text())
EXTRAS = {"hierarc": "hierarc", "jax": "lenstronomy_gauss.jax"}


def load(name):
    content = (STORED / f"{name}.pickle").read_bytes()
    prefix = name.split("/")[1].split("_")[0]
    if prefix == "python311" and sys.version_info[:2] != (3, 11):
        pytest.skip("a user's profile is stored as bytecode, which only its own Python version runs")
    if b"astropy.cosmology" in content and sys.version_info < (3, 11):
        pytest.skip("it holds a cosmology of astropy 8")
    if prefix in EXTRAS:
        pytest.importorskip(EXTRAS[prefix])
    return pickle.loads(content)


def assert_gives_its_result(name):
    case, loaded = CASES[name], load(name)
    tolerance = 5e-3 if name == "version1/galkin_axi_sph" else 1e-6  # that was jampy's, on jampy's grid
    for each in (loaded, pickle.loads(pickle.dumps(loaded))):
        result = getattr(each, case["method"])
        result = result(*case["args"], **case["kwargs"]) if callable(result) else result
        np.testing.assert_allclose(np.ravel(result), case["result"], rtol=tolerance)


@pytest.mark.parametrize("name", [name for name in CASES if "/jax_" not in name])
def test_a_released_pickle_loads_and_can_be_stored_again(name):
    assert_gives_its_result(name)


def test_a_released_pickle_loads_before_the_package_is_imported():
    script = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    path = STORED / "version1" / "likelihood_tracer.pickle"
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "KinematicLikelihood\n"


@pytest.mark.parametrize("name", FITS)
def test_a_released_fit_keeps_its_state_its_errors_and_its_draws(name):
    loaded, then = load(f"version2/{name}"), FITS[name]
    for fit in (loaded, pickle.loads(pickle.dumps(loaded))):
        vector = fit.param_class.kwargs2args
        np.testing.assert_allclose(vector(**fit.best_fit(bijective=True)), then["vector"], rtol=1e-12)
        assert (fit.covariance is None) == (then["covariance"] is None)
        if then["covariance"]:
            np.testing.assert_allclose(fit.covariance, then["covariance"], rtol=1e-9)
        if then["draws"]:
            np.testing.assert_allclose([vector(**draw) for draw in fit.draws(3)], then["draws"], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:the chain has not converged")
def test_a_released_checkpoint_resumes(tmp_path):
    stored = HDFBackend(STORED / "version2" / "chain.h5", read_only=True)
    path = shutil.copy(stored.filename, tmp_path)
    FittingSequence(**settings()).sample(n_steps=7, checkpoint=path, progress=False)
    assert HDFBackend(path).iteration == 7
    assert np.array_equal(HDFBackend(path).get_chain()[:5], stored.get_chain())
