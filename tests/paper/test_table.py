import copy
import csv

import numpy as np
import pytest
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.Util.param_util import ellipticity2phi_q, shear_cartesian2polar
from scipy.integrate import quad

from lenstronomy_gauss.inference.chain import Chain
from lenstronomy_gauss.paper.fits import Fit
from lenstronomy_gauss.paper.mock import MOCKS
from lenstronomy_gauss.paper.table import format_table, write_csv


@pytest.fixture(scope="module")
def table(best, tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table1.csv"
    write_csv(list(best.values()), path)
    lines = path.read_text().splitlines()
    assert lines[0] == "fit,parameter,true,paper_value,paper_error,value,error"
    return {(row["fit"], row["parameter"]): row for row in csv.DictReader(lines)}


def test_every_fiducial_value_is_true_within_its_error(table):
    rows = [row for (fit, _), row in table.items() if fit == "fiducial" and row["error"]]
    assert len(rows) == 10
    for row in rows:
        assert float(row["value"]) == pytest.approx(float(row["true"]), abs=3 * float(row["error"])), row


@pytest.mark.parametrize("name", ["gaussian", "all_gaussian"])
def test_the_sersic_is_the_papers_equivalent_of_the_chameleon(name):
    """The paper holds the two profiles to agree within a few per cent, which the bright mock can show."""
    (light,) = Fit(name, brightness=MOCKS["bright"]).best().best_fit()["kwargs_lens_light"]
    assert (light["R_sersic"], light["n_sersic"]) == pytest.approx((1.55, 3.09), rel=0.03)


@pytest.mark.parametrize("parameter", ["alpha_Rs", "phi_shear"])
def test_the_gaussian_fit_agrees_with_the_papers(table, parameter):
    row = {key: float(cell) for key, cell in list(table["gaussian", parameter].items())[2:]}
    assert row["value"] == pytest.approx(
        row["paper_value"], abs=3 * np.hypot(row["error"], row["paper_error"])
    )


def test_the_traced_fit_finds_the_halo_and_the_stars(table):
    rows = [table["traced", parameter] for parameter in ("alpha_Rs", "alpha_1")]
    for row in rows:
        assert float(row["value"]) == pytest.approx(float(row["true"]), abs=3 * float(row["error"]))
    lens, stars, q = LensModel(["CHAMELEON"]), MOCKS["faint"].kwargs_lens[:1], 0.6
    mean = quad(lambda R: 2 * R * lens.kappa(*2 * [R / np.sqrt(2 * q)], stars), 0, 1, epsrel=1e-5)[0]
    assert float(rows[1]["true"]) == pytest.approx(mean, rel=1e-3)


def test_cells_are_empty_where_nothing_applies(table):
    def filled(*key):
        return [name for name, cell in list(table[key].items())[2:] if cell]

    assert filled("gaussian", "R_sersic") == ["true", "paper_value", "paper_error", "value", "error"]
    assert filled("gaussian", "Rs") == ["true", "paper_value", "value"]
    assert filled("all_gaussian", "q_halo_mass") == ["value", "error"]


def test_values_and_errors_follow_from_lenstronomys_parameters(best, table):
    fit = best["all_gaussian"]
    stars, halo, shear = fit.sequence.best_fit()["kwargs_lens"]
    phi_halo, q_halo = ellipticity2phi_q(halo["e1"], halo["e2"])
    phi_shear, gamma = shear_cartesian2polar(shear["gamma1"], shear["gamma2"])
    expected = {
        "k_eff": stars["k_eff"],
        "alpha_Rs": halo["alpha_Rs"],
        "q_halo_mass": q_halo,
        "phi_halo": np.degrees(phi_halo),
        "gamma_shear": gamma,
        "phi_shear": np.degrees(phi_shear),
    }
    assert {name: float(table["all_gaussian", name]["value"]) for name in expected} == pytest.approx(
        expected, rel=1e-5
    )
    assert float(table["all_gaussian", "k_eff"]["error"]) == pytest.approx(
        fit.covariance[0, 0] ** 0.5, rel=0.03
    )


def draws(result):
    return np.random.default_rng(0).multivariate_normal(result.vector, result.covariance, (200, 50))


def with_chain(result, samples):
    result = copy.copy(result)
    result.chain = Chain(samples, result.sequence.param_class.num_param()[1])
    return result


def test_the_text_says_where_its_errors_come_from_and_warns_of_a_short_chain(best):
    fit = best["gaussian"]
    assert "errors from the curvature" in format_table([fit])
    samples = draws(fit)
    long, short = (format_table([with_chain(fit, samples[:steps])]) for steps in (200, 20))
    assert "autocorrelation times:" in long and "effective sample sizes:" in long
    assert "curvature" not in long and "WARNING" not in long
    assert "WARNING: the chain has not converged" in short


def test_a_chain_gives_the_values_when_there_is_one(best):
    fit = best["gaussian"]
    samples = draws(fit)
    samples[..., 0] = np.random.default_rng(0).normal(3, 0.5, (200, 50))
    row = with_chain(fit, samples).rows()[0]
    assert (row.parameter, row.value, row.error) == (
        "k_eff",
        pytest.approx(3, abs=0.03),
        pytest.approx(0.5, abs=0.03),
    )
