import csv

import numpy as np
import pytest
from lenstronomy.Util.param_util import ellipticity2phi_q, shear_cartesian2polar

from lenstronomy_gauss.paper.chains import Chain
from lenstronomy_gauss.paper.table import Result, format_table, write_csv


@pytest.fixture(scope="module")
def table(best, tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table1.csv"
    write_csv([Result(fit) for fit in best.values()], path)
    lines = path.read_text().splitlines()
    assert lines[0] == "fit,parameter,true,paper_value,paper_error,value,error"
    return {(row["fit"], row["parameter"]): row for row in csv.DictReader(lines)}


def test_every_fiducial_value_is_true_within_its_error(table):
    rows = [row for (fit, _), row in table.items() if fit == "fiducial" and row["error"]]
    assert len(rows) == 10
    for row in rows:
        assert float(row["value"]) == pytest.approx(float(row["true"]), abs=3 * float(row["error"])), row


@pytest.mark.parametrize("fit", ["gaussian", "all_gaussian"])
def test_the_sersic_is_the_papers_equivalent_of_the_chameleon(table, fit):
    """The paper holds the two profiles to agree within a few per cent."""
    assert float(table[fit, "R_sersic"]["value"]) == pytest.approx(1.55, rel=0.03)
    assert float(table[fit, "n_sersic"]["value"]) == pytest.approx(3.09, rel=0.03)


def test_cells_are_empty_where_nothing_applies(table):
    def filled(*key):
        return [name for name, cell in list(table[key].items())[2:] if cell]

    assert filled("gaussian", "R_sersic") == ["true", "paper_value", "paper_error", "value", "error"]
    assert filled("gaussian", "Rs") == ["true", "paper_value", "value"]
    assert filled("all_gaussian", "q_halo_mass") == ["value", "error"]


def test_values_and_errors_follow_from_lenstronomys_parameters(best, table):
    fit = best["all_gaussian"]
    stars, halo, shear = fit.fit.likelihood.param.args2kwargs(fit.vector)["kwargs_lens"]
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


def test_the_text_says_where_its_errors_come_from_and_warns_of_a_short_chain(best):
    fit = best["gaussian"]
    assert "errors from the curvature" in format_table([Result(fit)])
    samples = fit.draw(200 * 50).reshape(200, 50, -1)
    long, short = (format_table([Result(fit, Chain(samples[:steps]))]) for steps in (200, 20))
    assert "autocorrelation times:" in long and "effective sample sizes:" in long
    assert "curvature" not in long and "WARNING" not in long
    assert "WARNING: the gaussian chain has not converged" in short


def test_a_chain_gives_the_values_when_there_is_one(best):
    fit = best["gaussian"]
    samples = fit.draw(200 * 50).reshape(200, 50, -1)
    samples[..., 0] = np.random.default_rng(0).normal(3, 0.5, (200, 50))
    row = Result(fit, Chain(samples)).rows()[0]
    assert (row.parameter, row.value, row.error) == (
        "k_eff",
        pytest.approx(3, abs=0.03),
        pytest.approx(0.5, abs=0.03),
    )
