"""Sersic stars, a halo and a black hole against direct integration. ``pytest -s`` prints each error."""

import functools

import numpy as np
import pytest
from lenstronomy.GalKin.anisotropy import Anisotropy

from lenstronomy_gauss.mixture import ImpossibleModel

from . import direct
from .models import FWHM, GRID, PLACE, SPAXELS, WINDOWS, apparent, composite, halo, stars, tracer

LOGISTIC = {"r_ani": 0.7, "beta_0": -0.5, "beta_inf": 0.4, "alpha": 3.0}
# The symmetry; the Sersic index; the intrinsic axis ratios of the light, its mass and the halo; the
# inclination; the anisotropy.
QUICK = [
    ("axi_cyl", 4.0, (0.5, 0.5, 0.9), 70.0, "const", {"beta": 0.2}),
    ("axi_cyl", 1.0, (2.0, 1.6, 1.2), 60.0, "const", {"beta": -0.3}),
    ("axi_cyl", 2.0, (0.5, 0.5, 0.8), 80.0, "OM", {"r_ani": 2.0}),
    ("axi_sph", 4.0, (0.3, 0.3, 0.9), 90.0, "const", {"beta": 0.7}),
    ("axi_sph", 0.5, (2.0, 2.0, 1.2), 25.0, "const", {"beta": -1.0}),
    ("axi_sph", 4.0, (0.4, 0.6, 0.3), 130.0, "OM", {"r_ani": 1.0}),
]
THOROUGH = [
    *(
        ("axi_sph", n, (q, q, q**0.5), inclination, "const", {"beta": beta})
        for n, q, inclination, beta in [
            (0.5, 0.3, 90.0, -1.0),
            (0.5, 0.3, 10.0, 0.7),
            (0.5, 2.0, 90.0, 0.7),
            (1.0, 0.7, 45.0, 0.3),
            (4.0, 0.3, 5.0, -1.0),
            (4.0, 2.0, 10.0, 0.7),
            (8.0, 1.3, 45.0, 0.3),
            (1.0, 0.1, 73.0, 0.3),
        ]
    ),
    ("axi_sph", 4.0, (2.0, 2.0, 1.4), 35.0, "const", {"beta": -1.0}),
    ("axi_sph", 2.0, (1.0, 0.3, 0.3), 70.0, "Colin", {"r_ani": 0.5}),
    ("axi_sph", 2.0, (0.3, 1.0, 1.0), 70.0, "logistic", LOGISTIC),
    ("axi_sph", 4.0, (2.0, 1.5, 1.0), 50.0, "GOM", {"r_ani": 0.5, "beta_inf": 0.7}),
    ("axi_cyl", 0.5, (0.6, 0.6, 0.95), 90.0, "isotropic", {}),
    ("axi_cyl", 0.7, (0.5, 0.5, 0.8), 30.0, "const", {"beta": -1.0}),
    ("axi_cyl", 1.0, (0.1, 0.1, 0.95), 73.5, "const", {"beta": 0.7}),
    ("axi_cyl", 8.0, (0.6, 0.6, 0.9), 130.0, "const", {"beta": 0.1}),
    ("axi_cyl", 4.0, (0.5, 0.6, 0.9), 90.0, "Colin", {"r_ani": 0.5}),
    ("axi_cyl", 1.0, (0.3, 0.4, 0.9), 60.0, "logistic", LOGISTIC),
    ("axi_cyl", 4.0, (2.0, 1.5, 1.2), 45.0, "GOM", {"r_ani": 1.0, "beta_inf": -0.6}),
]


@pytest.mark.parametrize(
    ("symmetry", "n", "ratios", "inclination", "model", "parameters"),
    QUICK + [pytest.param(*case, marks=pytest.mark.slow) for case in THOROUGH],
)
def test_dispersions_match_direct_integration(symmetry, n, ratios, inclination, model, parameters):
    prolate, (q_light, q_stars, q_halo) = max(ratios) > 1, apparent(np.array(ratios), inclination)
    solver = composite(model, symmetry, GRID, shape="prolate" if prolate else "oblate")
    mass, light = [stars(n, q=q_stars, **PLACE), halo(q=q_halo, **PLACE)], [tracer(n, q=q_light, **PLACE)]
    result = solver.dispersion_map(mass, light, parameters, inclination=inclination, black_hole_mass=1e9)

    image = direct.axisymmetric(
        [(direct.sersic_density(0.3, 1.0, n), q_stars), (direct.nfw_density(5.0, 1.0), q_halo)],
        [
            (
                direct.sersic_density(1.0, 1.0, n),
                q_light,
                functools.partial(Anisotropy(model).beta_r, **parameters),
            )
        ],
        inclination,
        1e9 / direct.SOLAR_MASSES,
        symmetry,
        prolate,
        fine=2 if min(ratios) < 0.3 or (symmetry == "axi_cyl" and model in ("Colin", "logistic")) else 1,
    )
    error = np.abs(result[SPAXELS] / direct.observe(image, WINDOWS, **PLACE) - 1).max()
    print(f"{symmetry} {model}: {error:.1e}")
    assert error < 1e-4


@pytest.mark.slow
def test_a_refused_second_moment_is_negative_in_direct_integration_too():
    """A long tracer in a rounder potential needs a negative ``<v_phi**2>`` around its waist."""
    solver = composite("const", "axi_sph", GRID, shape="prolate")
    with pytest.raises(ImpossibleModel, match=r"negative in segment (3|45):"):
        solver.dispersion_map([stars(1, q=0.4), halo()], [tracer(1, q=0.4)], {"beta": -1.0})
    masses = [(direct.sersic_density(0.3, 1.0, 1), 0.4), (direct.nfw_density(5.0, 1.0), 1.0)]
    lights = [(direct.sersic_density(1.0, 1.0, 1), 0.4, -1.0)]
    image = direct.axisymmetric(masses, lights, 90, aligned="axi_sph", prolate=True)
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError, match="sqrt"):
        direct.observe(image, [direct.rectangle(0.4, 0.4, FWHM, (0.0, 1.2))])
