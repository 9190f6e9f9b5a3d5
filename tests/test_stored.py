"""Pickles written by the first release give the numbers they gave then. Never regenerate these files."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

STORED = Path(__file__).with_name("stored")
CASES = json.loads((STORED / "results.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_released_pickle_loads_and_can_be_stored_again(name):
    if name.startswith("python311") and sys.version_info[:2] != (3, 11):
        pytest.skip("a user's profile is stored as bytecode, which only its own Python version runs")
    if name in ("kinematics_api", "td_cosmography", "lens_model") and sys.version_info < (3, 11):
        pytest.skip("it holds a cosmology of astropy 8")
    case, loaded = CASES[name], pickle.loads((STORED / f"{name}.pickle").read_bytes())
    tolerance = 5e-3 if name == "galkin_axi_sph" else 1e-6  # that result was jampy's, on jampy's grid
    for each in (loaded, pickle.loads(pickle.dumps(loaded))):
        result = getattr(each, case["method"])(*case["args"], **case["kwargs"])
        np.testing.assert_allclose(np.ravel(result), case["result"], rtol=tolerance)


def test_a_released_pickle_loads_before_the_package_is_imported():
    script = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    path = STORED / "likelihood_tracer.pickle"
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "KinematicLikelihood\n"
