"""The table of neighbours and images."""

import numpy as np
import pytest
from astropy.cosmology import default_cosmology
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from lenstronomy.Cosmo.background import Background
from lenstronomy.LensModel.lens_model import LensModel

from lenstronomy_gauss.files import Refusal
from lenstronomy_gauss.pipeline.modelling.locating import hints_of
from lenstronomy_gauss.pipeline.options import Options
from lenstronomy_gauss.pipeline.reading.inputs import read_inputs

IMAGE, PSF = np.random.default_rng(0).normal(size=(41, 61)), np.outer([1.0, 4, 1], [1, 4, 1])
EXPECTED = [
    ((50.5, 20), False, 0.4, None, "G2"),
    ((3, 4), False, None, False, ""),
    ((30, 8), True, None, None, "A"),
]


def options(table, **others):
    return Options(
        IMAGE, PSF, noise=1.0, pixel_scale=0.1, neighbours=table, **{"z_lens": 0.3, "z_source": 2.0} | others
    )


@pytest.mark.parametrize(
    "text",
    [
        "column,row,kind,redshift,mass,name\n50.5,20,neighbour,0.4,,G2\n3,4,,,no,\n30,8,image,,,A\n",
        "Objects\r\nName;Row [pix];Column [pix];Kind;Redshift;Mass;note\r\n"
        "G2;20;50,5;Neighbor;0,4;NA;\r\n;4;3;;-;FALSE;\r\nA;8;30;IMAGE;;;x",
    ],
)
def test_a_file_gives_its_rows(text, tmp_path):
    (tmp_path / "objects.csv").write_bytes(text.encode())
    assert read_inputs(options(tmp_path / "objects.csv")).marks == EXPECTED


@given(st.floats(0, 60), st.floats(0, 40))
@settings(max_examples=15, derandomize=True, deadline=None)
def test_a_pixel_becomes_arcsec_from_the_middle(column, row):
    given = options(Table({"column": [column], "row": [row], "mass": [True]}))
    (mark,) = hints_of(read_inputs(given), given).marks
    assert mark.point == pytest.approx(0.1 * complex(column - 30, row - 20)) and mark.lenses is True


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"column": [61]}, "column is '61', and must be a number from 0 to 60"),
        ({"row": [""]}, "row is ''"),
        ({"row": None, "y": [3]}, "needs the columns column and row"),
        ({"kind": ["star"]}, "neighbour or image"),
        ({"mass": [11.2]}, "yes, no or empty"),
        ({"z": [0.4]}, "name it redshift"),
        ({"redshift": [-99]}, "redshift is '-99'"),
        ({"kind": ["image"], "redshift": [2]}, "an image has no redshift"),
        ({"column": 21 * [1], "row": 21 * [1]}, "21 rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(change, message):
    table = {name: values for name, values in ({"column": [5], "row": [5]} | change).items() if values}
    with pytest.raises(Refusal, match=message):
        read_inputs(options(table))


def test_a_neighbours_redshift_needs_those_of_the_lens():
    with pytest.raises(Refusal, match="without z_lens and z_source"):
        read_inputs(options({"column": [5], "row": [5], "redshift": [0.4]}, z_source=None))


@pytest.mark.filterwarnings("ignore:.*Cosmology is provided")  # by lenstronomy's own multi-plane model
@pytest.mark.parametrize("redshift", [0.11, 0.3, 0.52, 1.3, 2.5])
def test_a_neighbours_strength_is_that_of_its_tidal_field_in_lenstronomys_two_planes(redshift):
    """The strength is what the kinematics feel of a weak sheet: the change of the Einstein radius."""
    given, cosmology = options({"column": [5], "row": [5], "redshift": [redshift]}), default_cosmology.get()
    (mark,) = hints_of(read_inputs(given), given).marks
    if redshift > 2:
        assert mark.strength == 0
        return
    distances = [
        cosmology.luminosity_distance(z) * Background(cosmology).d_xy(z, 2.0) for z in (redshift, 0.3)
    ]
    model = LensModel(
        ["SIS", "CONVERGENCE"], z_source=2.0, lens_redshift_list=[0.3, redshift], multi_plane=True
    )
    lens = [
        {"theta_E": 1.0, "center_x": 0, "center_y": 0},
        {"kappa": 1e-4 * float(distances[0] / distances[1])},
    ]
    assert -model.ray_shooting(1.0, 0.0, lens)[0] / 1e-4 == pytest.approx(mark.strength, rel=2e-3)
