import pickle

import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM
from hypothesis import given
from hypothesis import strategies as st
from lenstronomy.LensModel.lens_model import LensModel
from scipy.integrate import quad
from scipy.special import gamma, gammainc

from lenstronomy_gauss import MeasuredLens, StellarToHaloMass, summarize

from ..kinematics.models import NFW, SERSIC, ellipse, halo, stars

COMPOSITE = {"lens_model_list": [SERSIC, NFW, "SHEAR"]}
SHEAR = {"gamma1": 0.1, "gamma2": 0.0}
COSMO = FlatLambdaCDM(70, 0.3)


def sersic_mass(R):
    b = 1.9992 * 4 - 0.3271
    return 0.3 * 8 * np.pi * np.exp(b) * b**-8 * gamma(8) * gammainc(8, b * R**0.25)


def critical_density(z_lens, z_source):
    """In solar masses per arcsec**2."""
    lens, source = COSMO.comoving_distance([z_lens, z_source])
    density = constants.c**2 / (4 * np.pi * constants.G) * source / (source - lens) * lens / (1 + z_lens)
    return density.to_value("M_sun") * units.arcsec.to("rad") ** 2


@given(st.floats(0.05, 20), st.floats(1.4, 2.6), st.floats(-3, 3))
def test_a_power_law_gives_its_own_parameters(theta_E, slope, x):
    kwargs = {"theta_E": theta_E, "gamma": slope, **ellipse(center=(x, 1))}
    summary = summarize({"lens_model_list": ["EPL", "SHEAR"]}, [kwargs, SHEAR])
    assert (summary.einstein_radius, summary.slope) == pytest.approx((theta_E, slope), rel=1e-6)


def test_flattened_stars_and_a_halo_against_closed_forms():
    q, place = 0.4, (0.3, -0.2)
    lens = [stars(q=q, angle=0.5, center=place), halo(center=place), SHEAR]
    summary = pickle.loads(pickle.dumps(summarize(COMPOSITE, lens, 0.5, 2.0, COSMO)))

    def masses(R):
        def wedge(angle):
            stretch = q * np.cos(angle) ** 2 + np.sin(angle) ** 2 / q
            return sersic_mass(R * np.sqrt(stretch)) / stretch

        dark = np.pi * R * LensModel(["NFW"]).alpha(R, 0, [{"Rs": 5.0, "alpha_Rs": 1.0}])[0]
        return np.array([quad(wedge, 0, np.pi)[0] / np.pi, dark])

    radius = summary.einstein_radius
    assert masses(radius).sum() == pytest.approx(np.pi * radius**2, rel=1e-6)
    assert summary.halo_fraction() == pytest.approx(masses(radius)[1] / masses(radius).sum(), rel=1e-6)
    parts = [summary.mass(3.0, part) for part in ("stars", "halo")]
    assert parts == pytest.approx(
        masses(3.0) * critical_density(0.5, 2.0), rel=3e-4
    )  # lenstronomy's constants
    assert summary.mass(3.0) == pytest.approx(sum(parts))


def test_a_chain_gives_arrays_and_prints_errors():
    lenses = [[stars(), halo() | {"alpha_Rs": value}, SHEAR] for value in (0.5, 1.0, 2.0)]
    expected = [summarize(COMPOSITE, lens).halo_fraction(1.0) for lens in lenses]
    for chain in (lenses, [{"kwargs_lens": lens} for lens in lenses]):
        assert summarize(COMPOSITE, chain).halo_fraction(1.0) == pytest.approx(expected)
    printed = str(summarize(COMPOSITE, lenses, 0.5, 2.0)).splitlines()
    fixed = [line.split(" (")[0] for line in printed if "+-" not in line]
    assert len(printed) == 12 and fixed == ["half-light radius", "log stellar mass"]


def test_stars_that_follow_light_are_centred_on_it():
    light = {"amp": 7.0, "R_sersic": 1.0, "n_sersic": 4.0, "center_x": 2.0, "center_y": -1.0}
    options = [{"light_model_list": ["SERSIC"], "kwargs_light": [light]}]
    model = {"lens_model_list": ["STARS_GAUSS_DEC"], "lens_profile_kwargs_list": options}
    assert summarize(model, [{"alpha_1": 1.0, "gradient": 0.0}]).einstein_radius == pytest.approx(1, rel=1e-6)


def test_a_sheet_lenses_but_is_not_the_galaxys_mass():
    summary = summarize(
        {"lens_model_list": ["CONVERGENCE", "SIS"]}, [{"kappa": 0.1}, {"theta_E": 1.08}], 0.5, 2, COSMO
    )
    assert summary.einstein_radius == pytest.approx(1.2)
    assert summary.mass() == pytest.approx(np.pi * 1.08 * 1.2 * critical_density(0.5, 2.0), rel=3e-4)


def test_another_source_has_another_radius_but_the_same_mass():
    model = {
        "lens_model_list": ["SIS", "SIS"],
        "multi_plane": True,
        "lens_redshift_list": [0.5, 0.9],
        "z_source": 3.0,
    }
    lens = [{"theta_E": 1.0}, {"theta_E": 0.3}]
    with pytest.warns(UserWarning, match="that of a source at z = 1.0"):
        own, nearer = (summarize(model, lens, 0.5, z, COSMO) for z in (None, 1.0))
    assert own.einstein_radius == pytest.approx(1)
    assert nearer.einstein_radius == pytest.approx(critical_density(0.5, 3) / critical_density(0.5, 1))
    assert nearer.mass(1.0) == pytest.approx(own.mass(1.0))
    with pytest.raises(ValueError, match="needs z_lens"):
        summarize(model, lens)


def test_a_halo_is_never_guessed():
    model, lens = {"lens_model_list": [NFW, "SIS"]}, [halo(), {"theta_E": 1.0}]
    with pytest.raises(ValueError, match=r"halo=\["):
        summarize(model, lens).halo_fraction()
    assert summarize(model, lens, halo=[0, 1]).halo_fraction() == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda lens: summarize(COMPOSITE, lens[:2]), "a dictionary for each"),
        (lambda lens: summarize(COMPOSITE, np.ones((5, 3))), "a dictionary for each"),
        (lambda lens: summarize(COMPOSITE, lens, halo=[False, True, False]), "halo must be indexes"),
        (lambda lens: summarize(COMPOSITE, lens, halo=2), "among the galaxy's"),
        (lambda lens: summarize(COMPOSITE, lens).mass(), "need z_lens and z_source"),
        (lambda lens: summarize(COMPOSITE, lens, 2.0, 0.5), "0 < z_lens < z_source"),
        (lambda lens: summarize(COMPOSITE, lens).halo_fraction(0), "radius must be positive"),
        (
            lambda lens: summarize(COMPOSITE, [stars(0.5) | {"k_eff": 0.1}, *lens[1:]], models=[0]).slope,
            "no Einstein",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call([stars(), halo(), SHEAR])


def test_one_plane_has_the_source_of_its_model_and_a_halo_by_mass_has_its_redshifts():
    model = {"lens_model_list": ["SIS", "NFW_MC"], "z_lens": 0.5, "z_source": 2.0}
    lens = [{"theta_E": 1.0}, {"logM": 13.0, "concentration": 5.0}]
    own = summarize(model, lens, 0.5, 2.0)
    with pytest.warns(UserWarning, match="not the fitted one but that of a source at z = 1.0"):
        nearer = summarize(model, lens, z_source=1.0)
    with pytest.raises(ValueError, match="z_lens must be the z_lens of kwargs_model"):
        summarize(model, lens, z_lens=0.7)
    assert nearer.mass(1.0) == pytest.approx(own.mass(1.0)) and nearer.einstein_radius < own.einstein_radius
    theirs = LensModel(
        **model, lens_redshift_list=[0.5, 0.5], z_source_convention=2.0, profile_kwargs_list=[{}, {}]
    )
    assert theirs.alpha(own.einstein_radius, 0, lens)[0] == pytest.approx(own.einstein_radius, rel=1e-6)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("name", "neighbour"),
    [
        (NFW, {"Rs": 20.0, "alpha_Rs": 2.5, **ellipse(center=(9, 4))}),
        ("SIS", {"theta_E": 0.2, "center_x": 2.0, "center_y": 1.0}),
        ("SIS", {"theta_E": 0.1, "center_x": 0.6, "center_y": 0.0}),
    ],
)
def test_a_neighbour_may_stand_anywhere_in_the_list(name, neighbour):
    galaxy = [stars(), halo()]
    first = summarize({"lens_model_list": [name, SERSIC, NFW]}, [neighbour, *galaxy], 0.5, 2.0)
    last = summarize({"lens_model_list": [SERSIC, NFW, name]}, [*galaxy, neighbour], 0.5, 2.0, center=(0, 0))
    assert first.einstein_radius == pytest.approx(last.einstein_radius, rel=1e-8)
    assert first.mass(1.0, "stars") == pytest.approx(
        summarize(COMPOSITE, [*galaxy, SHEAR], 0.5, 2).mass(1.0, "stars")
    )
    assert "halo fraction" in str(first)


def test_two_strong_lenses_are_pointed_out():
    with pytest.warns(UserWarning, match=r"give center=\("):
        summarize({"lens_model_list": ["SIS", "SIS"]}, [{"theta_E": 1.0}, {"theta_E": 1.2, "center_x": 5.0}])


def test_the_lenses_of_two_bands_are_not_added_up():
    model, lens = (
        {"lens_model_list": ["SIS", "SIS"], "index_lens_model_list": [[0], [1]]},
        2 * [{"theta_E": 1.0}],
    )
    with pytest.raises(ValueError, match=r"models=\[0\]"):
        summarize(model, lens)
    assert summarize(model, lens, models=[1]).einstein_radius == pytest.approx(1)


@pytest.mark.parametrize("convention", [0.8, 1.0, 3.0, 4.0])
def test_a_halo_by_mass_has_the_radius_that_lenstronomy_traces(convention):
    model = {"lens_model_list": ["NFW_MC"], "lens_redshift_list": [0.5], "z_lens": 0.5, "z_source": 3.0}
    model["z_source_convention"], lens = convention, [{"logM": 14.5, "concentration": 8.0}]
    radius = summarize(model, lens).einstein_radius
    assert LensModel(**model).alpha(radius, 0, lens)[0] == pytest.approx(radius, rel=1e-6)


@pytest.mark.parametrize("placeholder", [{"z_source": -1}, {"z_lens": -1, "z_source": 0}])
def test_placeholders_give_way_to_the_redshifts_given(placeholder):
    lens = [stars(), halo(), SHEAR]
    assert (
        summarize(COMPOSITE | placeholder, lens, 0.5, 2).mass() == summarize(COMPOSITE, lens, 0.5, 2).mass()
    )
    assert (
        summarize(COMPOSITE | placeholder, lens).einstein_radius == summarize(COMPOSITE, lens).einstein_radius
    )


def test_several_radii_give_a_value_each():
    lenses, radii = (
        [[stars(), halo() | {"alpha_Rs": value}, SHEAR] for value in (0.5, 1.0)],
        np.array([1.0, 2.0]),
    )
    each = [[summarize(COMPOSITE, lens).halo_fraction(radius) for radius in radii] for lens in lenses]
    np.testing.assert_allclose(summarize(COMPOSITE, lenses).halo_fraction(radii), each)
    np.testing.assert_allclose(summarize(COMPOSITE, lenses[1]).halo_fraction(radii), each[1])


def test_a_multipole_adds_no_mass_to_the_halo_fraction():
    lens, multipole = [stars(), halo(), SHEAR], {"m": 4, "a_m": 0.02, "phi_m": 0.3}
    summary = summarize({"lens_model_list": [SERSIC, NFW, "SHEAR", "MULTIPOLE"]}, [*lens, multipole])
    assert summary.halo_fraction() == pytest.approx(summarize(COMPOSITE, lens).halo_fraction(), rel=1e-8)


def test_a_centre_may_be_an_array_and_no_argument_may_be_nan():
    model, center = {"lens_model_list": ["SIS"]}, np.array([0.3, -0.2])
    lens = [{"theta_E": 1.2, "center_x": 0.3, "center_y": -0.2}]
    assert summarize(model, lens, center=center).einstein_radius == pytest.approx(1.2)
    assert MeasuredLens(model, (1.0, 0.1), center=center).residuals(lens) == pytest.approx([2])
    with pytest.raises(ValueError, match="center must be two finite numbers"):
        MeasuredLens(model, (1.0, 0.1), center=(np.nan, 0))
    for name in ("log_imf_mismatch", "log_photometric_mass", "offset", "scatter"):
        with pytest.raises(ValueError, match=name):
            StellarToHaloMass(COMPOSITE, 0.5, 2.0, **{name: np.nan})
