"""What the figures show, read back from their artists. The resumed run in test_cli renders them all."""

import numpy as np
import pytest
from scipy.integrate import quad

from lenstronomy_gauss.paper import fit_figures, method_figures


def test_the_elliptical_potentials_convergence_has_a_waist():
    potential, convergence = (axes.collections[0].get_paths() for axes in method_figures.dumbbell().axes[2:])
    x, y = np.abs(potential[3].vertices.T)
    assert y.max() / x.max() == pytest.approx(0.6, rel=0.01)
    x, y = np.abs(convergence[3].vertices.T)
    assert y[x.argmin()] < 0.8 * y.max()


def test_the_groups_of_gaussians_add_up_to_the_profiles_deflection():
    arrows = [axes.collections[0] for axes in method_figures.sum_of_gaussians().axes[5:10]]
    profile, *groups, total = (quiver.U + 1j * quiver.V for quiver in arrows)
    assert sum(groups) == pytest.approx(total, rel=1e-5)
    assert total == pytest.approx(profile, rel=0.05)  # 15 Gaussians lack the innermost mass


def test_the_gaussian_lenss_tangential_curve_is_where_quadrature_puts_it():
    left, right = method_figures.gaussian_lens().axes[:2]
    assert left.images[0].get_array().max() == pytest.approx(2, rel=1e-3)
    x, q = right.lines[0].get_xdata().max(), 0.5

    def integrand(u):  # of the potential's second derivative across the major axis (Schramm 1990)
        return q * 2 * np.exp(-u * (q * x) ** 2 / 2) / (1 - (1 - q**2) * u) ** 1.5

    assert quad(integrand, 0, 1)[0] == pytest.approx(1, rel=1e-3)


def test_the_fit_figure_shows_the_residuals_and_the_quasar(best):
    figure, data = fit_figures.mock_fit(best["gaussian"]), best["gaussian"].fit.data
    assert figure.axes[2].images[0].get_array().std() == pytest.approx(1, abs=0.04)
    images = np.column_stack([data.quasar_x, data.quasar_y])
    assert figure.axes[5].lines[0].get_xydata() == pytest.approx(images, abs=0.002)


def test_the_comparison_shows_every_fits_halo(best):
    ours = fit_figures.comparison(list(best.values())).axes[0].lines[0].get_xdata()
    assert list(ours) == [result.kwargs["kwargs_lens"][1]["alpha_Rs"] for result in best.values()]
