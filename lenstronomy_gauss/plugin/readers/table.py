"""Each of lenstronomy's mass and light models: how it is read as Gaussians, or why it is not."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from lenstronomy.LensModel import profile_list_base

from . import closed_form, decomposed, ellipses, options
from .formula import Formula, Kwargs, Parts
from .rows import Read, Refused, Row, RowReader, Skipped

__all__ = ["LIGHT", "MASS", "Kwargs", "Parts", "Reader", "light_reader", "mass_reader"]

Reader = Callable[..., Parts]

_NFW_TABLE = ("interpol", "num_interp_X", "max_interp_X")
_STATIC, _FASTELL = ("static",), ("suppress_fastell",)
_NFW_BY_MASS = Read(decomposed.nfw_by_mass, configure=options.nfw_by_mass, unused=_STATIC)
_GAUSSIAN = closed_form.gaussians.given(scale_factor=1)


def _each(names: str, row: Row) -> dict[str, Row]:
    return dict.fromkeys(names.split(), row)


def _potential(profile: Formula[Parts], ellipse: Any = ellipses.potential, **rest: Any) -> Read:
    return Read(profile, ellipse, potential=True, note="the convergence of its elliptical potential", **rest)


def _mass_sheet_transform(core: Formula[Parts]) -> Read:
    profile = closed_form.mst_core.given(core=core)
    return Read(profile, unused=("profile_type",), note="the core, without the sheet that it subtracts")


_EDGE = Refused("it has a jump or a sharp edge, which Gaussians cannot follow to 1e-5")
_NOT_RADIAL = Refused("it is not one radial profile on one ellipse")

MASS: dict[str, Row] = {
    "SIS": Read(closed_form.isothermal),
    "SIE": Read(closed_form.isothermal, unused=("NIE",)),
    "NIE": Read(closed_form.cored_isothermal.renamed(core="s_scale")),
    "NIE_SIMPLE": Read(
        closed_form.cored_isothermal.renamed(theta_E="b", core="s"),
        ellipses.squeezed_along_y,
        unused=("diff",),
    ),
    **_each("EPL EPL_NUMBA SPP", Read(closed_form.power_law)),
    "EPL_Q_PHI": Read(closed_form.power_law, ellipses.q_and_phi),
    "PEMD": Read(closed_form.power_law, unused=_FASTELL),
    "SPEMD": Read(closed_form.spemd, unused=_FASTELL),
    "BPL": Read(closed_form.broken_power_law, note="the break is smoothed, which dispersions do not feel"),
    "SPL_CORE": Read(closed_form.cored_power_law),
    "CSE": Read(closed_form.cored_steep, configure=options.cored_steep),
    "PJAFFE": Read(closed_form.pseudo_jaffe),
    "CHAMELEON": Read(closed_form.chameleon, unused=_STATIC),
    "DOUBLE_CHAMELEON": Read(closed_form.double_chameleon, ellipses.centred),
    "TRIPLE_CHAMELEON": Read(closed_form.triple_chameleon, ellipses.centred),
    "CORED_DENSITY": Read(closed_form.cored_density),
    "CORED_DENSITY_2": Read(closed_form.cored_density_2),
    "CORED_DENSITY_EXP": Read(closed_form.gaussian_core),
    "ULDM": Read(closed_form.soliton),
    "CORED_DENSITY_MST": _mass_sheet_transform(closed_form.cored_density),
    "CORED_DENSITY_2_MST": _mass_sheet_transform(closed_form.cored_density_2),
    "CORED_DENSITY_EXP_MST": _mass_sheet_transform(closed_form.gaussian_core),
    "CORED_DENSITY_ULDM_MST": _mass_sheet_transform(closed_form.soliton),
    "GAUSSIAN": Read(_GAUSSIAN),
    "MULTI_GAUSSIAN": Read(closed_form.gaussians),
    "POINT_MASS": Read(closed_form.point_mass, ellipses.centred),
    "POINT_MASS_LOG_SCALED": Read(closed_form.log_point_mass, ellipses.centred),
    "SERSIC": Read(decomposed.sersic, configure=options.sersic),
    "SERSIC_ELLIPSE_KAPPA": Read(decomposed.sersic, ellipses.along_major_axis(ellipses.linear)),
    "HERNQUIST": Read(decomposed.hernquist),
    "HERNQUIST_ELLIPSE_CSE": Read(decomposed.hernquist, ellipses.squeezed),
    "NFW": Read(decomposed.nfw, unused=_NFW_TABLE),
    "NFW_ELLIPSE_CSE": Read(decomposed.nfw, unused=("high_accuracy",)),
    "NFW_MC": _NFW_BY_MASS,
    "NFW_MC_ELLIPSE_POTENTIAL": _NFW_BY_MASS._replace(note="despite its name, the convergence is elliptical"),
    "GNFW": Read(decomposed.gnfw, unused=("trapezoidal_integration", "integration_steps")),
    "TNFW": Read(decomposed.tnfw),
    "CNFW": Read(decomposed.cnfw),
    "TNFWC": Read(decomposed.tnfwc),
    "coreBURKERT": Read(decomposed.burkert),
    "PSEUDO_DPL": Read(decomposed.pseudo_double_power_law),
    "GreenBoschNFW": Read(decomposed.green_bosch, unused=("r_min", "r_max_factor", "num_bins")),
    "SPEP": _potential(closed_form.spep, ellipses.equal_area),
    "NIE_POTENTIAL": _potential(closed_form.softened_potential, ellipses.nie_potential),
    "PJAFFE_ELLIPSE_POTENTIAL": _potential(closed_form.pseudo_jaffe),
    "GAUSSIAN_ELLIPSE_POTENTIAL": _potential(_GAUSSIAN),
    "MULTI_GAUSSIAN_ELLIPSE_POTENTIAL": _potential(closed_form.gaussians),
    "SERSIC_ELLIPSE_POTENTIAL": _potential(decomposed.sersic),
    "HERNQUIST_ELLIPSE_POTENTIAL": _potential(decomposed.hernquist),
    "NFW_ELLIPSE_POTENTIAL": _potential(decomposed.nfw, unused=_NFW_TABLE),
    "TNFW_ELLIPSE_POTENTIAL": _potential(decomposed.tnfw),
    "CNFW_ELLIPSE_POTENTIAL": _potential(decomposed.cnfw, ellipses.cnfw_potential),
    **_each(
        "CONVERGENCE SHEAR SHEAR_GAMMA_PSI SHEAR_REDUCED SHIFT HESSIAN FLEXION FLEXIONFG "
        "LOS LOS_MINIMAL LOS_FLEXION LOS_FLEXION_MINIMAL BLANK_PLANE",
        Skipped("it stands for the surroundings and the line of sight, and carries no mass of the galaxy"),
    ),
    **_each(
        "EPL_BOXYDISKY EPL_BOXYDISKY_ELL EPL_MULTIPOLE_M3M4 EPL_MULTIPOLE_M3M4_ELL EPL_MULTIPOLE_M1M3M4 "
        "EPL_MULTIPOLE_M1M3M4_ELL",
        Refused("its multipoles have no deprojection; list EPL and the multipoles apart, and select EPL"),
    ),
    **_each("MULTIPOLE MULTIPOLE_ELL DIPOLE SHAPELETS_CART SHAPELETS_POLAR", _NOT_RADIAL),
    "GAUSSIAN_POTENTIAL": Refused("it perturbs the potential, and its masses add up to zero"),
    **_each(
        "ARC_PERT CONST_MAG CURVED_ARC_CONST CURVED_ARC_CONST_MST CURVED_ARC_SIS_MST CURVED_ARC_SPP "
        "CURVED_ARC_SPT CURVED_ARC_TAN_DIFF",
        Refused("it describes the lensing near one image, not a galaxy"),
    ),
    **_each("ElliSLICE SIS_TRUNCATED", _EDGE),
    **_each(
        "INTERPOL INTERPOL_SCALED RADIAL_INTERPOL TABULATED_DEFLECTIONS",
        Refused(
            "it is a table or a class of your own, known only over part of the sky; "
            "for a radial one, use tabulated_profile or convergence_profile"
        ),
    ),
    "SYNTHESIS": Refused("it is a fit to another model; name that model instead"),
}

_SERSIC_LIGHT = Read(decomposed.sersic.renamed(k_eff="amp"), configure=options.sersic)

LIGHT: dict[str, Row] = {
    **_each("SERSIC SERSIC_ELLIPSE", _SERSIC_LIGHT),
    "SERSIC_ELLIPSE_Q_PHI": _SERSIC_LIGHT._replace(ellipse=ellipses.q_and_phi),
    "CORE_SERSIC": Read(decomposed.core_sersic, configure=options.sersic),
    **_each("HERNQUIST HERNQUIST_ELLIPSE", Read(decomposed.hernquist.renamed(sigma0="amp"))),
    "PJAFFE": Read(closed_form.pseudo_jaffe.renamed(sigma0="amp")),
    "PJAFFE_ELLIPSE": Read(closed_form.pseudo_jaffe.renamed(sigma0="amp"), ellipses.square_average),
    "POWER_LAW": Read(closed_form.power_law_light),
    "NIE": Read(closed_form.isothermal_light),
    "CHAMELEON": Read(closed_form.chameleon.renamed(alpha_1="amp")),
    "DOUBLE_CHAMELEON": Read(closed_form.double_chameleon.renamed(alpha_1="amp"), ellipses.centred),
    "TRIPLE_CHAMELEON": Read(closed_form.triple_chameleon.renamed(alpha_1="amp"), ellipses.centred),
    **_each(
        "GAUSSIAN GAUSSIAN_ELLIPSE MULTI_GAUSSIAN MULTI_GAUSSIAN_ELLIPSE",
        Read(closed_form.gaussians, ellipses.per_gaussian),
    ),
    **_each("MGE_SET MGE_SET_ELLIPSE", Read(closed_form.gaussian_set, configure=options.gaussian_set)),
    "UNIFORM": Skipped("it is the sky"),
    **_each("ELLIPSOID LINEAR LINEAR_ELLIPSE PL_SERSIC", _EDGE),
    **_each(
        "SERSIC_ELLIPSE_FLEXION SHAPELETS SHAPELETS_ELLIPSE SHAPELETS_POLAR SHAPELETS_POLAR_EXP INTERPOL "
        "SLIT_STARLETS SLIT_STARLETS_GEN2 LINE_PROFILE",
        _NOT_RADIAL,
    ),
}

_UNKNOWN = Refused(
    "it is none of the models that lenstronomy_gauss has checked against lenstronomy's. "
    "Check the spelling; a radial mass profile of your own can be declared with convergence_profile"
)


def mass_reader(model: str, options: Kwargs) -> Reader | None:
    """The function from a lens model's parameters to its Gaussians; None for a sheet, shear or the like."""
    row = _row(MASS, model)
    if not isinstance(row, Refused) and (foreign := _replacement(model, profile_list_base.lens_class)):
        row = Refused(f"another package has put its own class, {foreign}, behind that name")
    if isinstance(row, Refused):
        raise ValueError(
            f"the mass model {model!r} has no kinematics: {row.reason}. "
            "To leave it out, use lens_model_kinematics_bool."
        )
    return None if isinstance(row, Skipped) else RowReader(mass_reader, model, row, options, is_light=False)


def light_reader(model: str, options: Kwargs) -> Reader | None:
    """The function from a light model's keyword arguments to its brightness; None if it is the sky."""
    row = _row(LIGHT, model)
    if isinstance(row, Refused):
        raise ValueError(
            f"the light model {model!r} cannot be read as Gaussians: {row.reason}. "
            "In kinematics, light_model_kinematics_bool leaves it out."
        )
    return None if isinstance(row, Skipped) else RowReader(light_reader, model, row, options, is_light=True)


def _row(table: Mapping[str, Row], model: object) -> Row:
    return table.get(model, _UNKNOWN) if isinstance(model, str) else _UNKNOWN


@functools.cache
def _replacement(model: str, lens_class: Callable[..., Any]) -> str | None:
    """The class registered under this model name, if it is not lenstronomy's. Plugins wrap ``lens_class``."""
    try:
        kind = type(lens_class(model, profile_kwargs={}))
    except (ImportError, TypeError, ValueError):  # it needs options or a library, or this version lacks it
        return None
    return None if kind.__module__.startswith("lenstronomy.") else f"{kind.__module__}.{kind.__qualname__}"
