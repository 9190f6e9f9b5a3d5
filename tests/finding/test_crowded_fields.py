"""The parts of the search that tell neighbours from images, on scenes that lenstronomy draws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver
from lenstronomy.LightModel.light_model import LightModel

from lenstronomy_gauss.diagnostics import NoLens
from lenstronomy_gauss.finding.galaxies import Field
from lenstronomy_gauss.finding.hints import Hints, Mark
from lenstronomy_gauss.finding.neighbours import luminosities, mass_ratios, of_the_galaxys_colour, with_marked
from lenstronomy_gauss.finding.power_law import Lens, PowerLaw
from lenstronomy_gauss.finding.priors import SearchPriors
from lenstronomy_gauss.finding.scan import through_images
from lenstronomy_gauss.finding.scene import Scene
from lenstronomy_gauss.finding.search import reach_of
from lenstronomy_gauss.imaging.frame import Frame
from lenstronomy_gauss.imaging.galaxy import position

MODEL = LensModel(["EPL", "SHEAR", "SIS"])


def sersic(center=0j, amp=20, radius=0.8, n=3, e=0j):
    shape = {"e1": e.real, "e2": e.imag, "center_x": center.real, "center_y": center.imag}
    kwargs = [{"amp": amp, "R_sersic": radius, "n_sersic": n, **shape}]
    return lambda z: LightModel(["SERSIC_ELLIPSE"]).surface_brightness(z.real, z.imag, kwargs)


def arc(radius, degrees=50, amp=12):
    return lambda z: (
        amp * np.exp(-(((abs(z) - radius) / 0.12) ** 2) - (np.angle(-z, deg=True) / degrees * 2) ** 4)
    )


def observed(*parts, side=80, pixel=0.1):
    """A noisy frame of these functions of x + iy, which are sampled three times finer."""
    psf = np.exp(-0.5 * (np.hypot(*np.indices((11, 11)) - 5) / 1.1) ** 2)
    ones, corner = np.ones((side, side)), -(side - 1) / 2 * pixel * (1 + 1j)
    blank = Frame(ones, ones, ones > 0, psf / psf.sum(), pixel * np.eye(2), corner)
    steps = pixel * np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel() / 3
    image = blank.blur(np.mean([sum(part(blank.points + step) for part in parts) for step in steps], axis=0))
    return Frame(
        image + np.random.default_rng(0).normal(0, ones),
        ones,
        ones > 0,
        blank.psf,
        blank.pixel_matrix,
        corner,
    )


def field_of(*parts):
    return Field.around(observed(*parts), 0j, 4)


def as_lenstronomy(lens):
    main, (center,), (ratio,) = lens
    shear = {"gamma1": main.gamma1, "gamma2": main.gamma2, "ra_0": main.center_x, "dec_0": main.center_y}
    neighbour = {"theta_E": ratio * main.theta_E, "center_x": center.real, "center_y": center.imag}
    return [dict(zip(main._fields[:6], main, strict=False)), shear, neighbour]


@given(st.floats(0.5, 4), st.floats(0, 6.28), st.floats(0, 1.5), st.floats(1.6, 2.4))
@settings(max_examples=20, derandomize=True, deadline=None)
def test_a_lens_with_a_neighbour_is_lenstronomys_but_for_a_shift(distance, angle, ratio, slope):
    lens = Lens(
        PowerLaw(1.1, slope, 0.1, -0.05, 0.02, 0.01, 0.03, 0.0), (distance * np.exp(1j * angle),), (ratio,)
    )
    points = np.geomspace(0.3, 3, 40) * np.exp(1j * np.arange(40))
    x, y = MODEL.ray_shooting(points.real, points.imag, as_lenstronomy(lens))
    shifts = lens.rays(points) - x - 1j * y
    assert np.abs(shifts - shifts.mean()).max() < 1e-5 and lens.at(lens.vector) == lens


@pytest.mark.parametrize(("center", "e"), [(2.1 + 0.9j, 0.2j), (-0.8 - 1.3j, 0j), (0.3 + 2.9j, -0.15 + 0j)])
@pytest.mark.parametrize("share", [0.08, 0.45])
def test_a_neighbour_is_no_arc_and_has_its_own_place_light_and_mass(center, e, share):
    field = field_of(sersic(), sersic(center, 20 * share, e=e), arc(1.2))
    blobs = field.blobs()
    (neighbour,) = [blob for blob in blobs[:2] if not blob.is_arc]
    field = field.with_neighbours([neighbour])
    assert abs(position(field.lights.neighbours[0]) - center) < 0.03
    assert luminosities(field) == pytest.approx([share], rel=0.2)
    assert [*mass_ratios(field, Hints(), 1.2).values()] == pytest.approx([share**0.5], rel=0.1)


def test_the_user_and_the_prior_decide_which_neighbours_lens():
    bright, faint, star = 2 + 1j, -1 + 2.5j, -2.05 - 1.95j
    field = field_of(sersic(), sersic(bright, 6), sersic(faint, 0.5), sersic(star, 3000, 0.03, 0.5))

    def lensing(*marks, **priors):
        named = {point: Mark(point) for point in (bright, faint, star)} | {mark.point: mark for mark in marks}
        hints = Hints(marks=[*named.values()], priors=SearchPriors(**priors))
        ratios = mass_ratios(crowded, hints, 1.2)
        return {hints.mark_at(point).point: ratio for point, ratio in ratios.items()}

    crowded = with_marked(field, Hints(marks=[*map(Mark, (bright, faint, star))]))
    assert [*lensing()] == [bright] and luminosities(crowded)[2] > 0.05
    assert [*lensing(Mark(bright, lenses=False), Mark(faint, lenses=True))] == [faint]
    assert lensing(Mark(bright, strength=0.5))[bright] == pytest.approx(lensing()[bright] / 2)
    assert not lensing(neighbour_mass=(0, 0))


def test_a_rough_mark_holds_and_a_masked_neighbour_has_a_broad_mass():
    frame = observed(sersic(), sersic(2 + 1j, 6), sersic(-2j, 6))
    frame.unmasked[np.abs(frame.points + 2j) < 0.9] = False
    hints = Hints(marks=[Mark(2.3 + 1.3j, lenses=False), Mark(-2j, lenses=True)])
    field = with_marked(Field.around(frame, 0j, 4), hints)
    assert abs(position(field.lights.neighbours[0]) - 2 - 1j) < 0.05
    assert luminosities(field) == pytest.approx([0.3, np.nan], rel=0.2, nan_ok=True)
    assert [*mass_ratios(field, hints, 1.2).values()] == [0.5]
    with pytest.raises(NoLens, match="marked as a neighbour"):
        with_marked(field, Hints(marks=[Mark(0.1j)]))


@pytest.mark.parametrize("disc", [None, 0.45 + 0j, 0.2 - 0.35j])
def test_a_second_ellipse_is_taken_only_by_a_bulge_in_a_disc(disc):
    parts = [sersic(amp=60, radius=0.4, e=0.05 + 0j)] + (
        [sersic(amp=40, radius=1.3, n=1, e=disc)] if disc else []
    )
    lights = field_of(*parts, arc(1.2)).with_disc().lights
    assert (lights.disc is None) == (disc is None)
    if disc:
        assert abs(complex(lights.disc.e1, lights.disc.e2) - disc) < 0.06
        assert abs(complex(lights.main.e1, lights.main.e2) - 0.05) < 0.06


@pytest.mark.parametrize(("images", "found"), [(0.3, 1), (1.0, 0)])
def test_colour_tells_a_red_neighbour_from_blue_images_if_the_bands_differ(images, found):
    def band(galaxies, source):
        spots = (sersic(z, 60 * source, 0.12, 1) for z in (-1.6 + 0.3j, 0.9 - 0.2j))
        return field_of(sersic(amp=20 * galaxies), sersic(1 + 2j, 60 * galaxies, 0.15, 1), *spots)

    alike = of_the_galaxys_colour(band(1, 1), [band(3, 3 * images)], Hints())
    assert [abs(blob.center - 1 - 2j) < 0.1 for blob in alike] == [True] * found


def test_four_images_give_the_lens_of_a_pair():
    true = Lens(PowerLaw(1.3, 2.0, 0.0, 0.0, 0.0, 0.0, 0.03, -0.02), (0.3 + 1.4j,), (0.55,))
    x, y = LensEquationSolver(MODEL).image_position_from_source(
        0.15, 0.45, as_lenstronomy(true), search_window=7
    )
    field = field_of(sersic())
    scene = Scene(field.frame, field.galaxy, 1, 1, SearchPriors(), {true.centers[0]: 0.65})
    images = (x + 1j * y)[np.argsort(-np.abs(x + 1j * y - 0.1 - 0.5j))[:4]]
    (guess,) = through_images(scene, [images, images * [1, 1, 1, 0.4j]], 2)
    assert guess.lens.radius == pytest.approx(true.radius, rel=0.04)
    assert np.ptp(np.abs(guess.lens.rays(images) - guess.source)) < 0.05


@pytest.mark.parametrize("radius", [5.5, 8.3])
def test_the_search_reaches_a_giant_arc_but_not_a_distant_galaxy(radius):
    galaxy = sersic(amp=10, radius=2)
    assert radius + 0.5 < reach_of(observed(galaxy, arc(radius), side=220), 0j, Hints()) < 1.5 * radius
    assert reach_of(observed(galaxy, sersic(radius * 1j, 8, e=0.2 + 0j), side=220), 0j, Hints()) == 5
