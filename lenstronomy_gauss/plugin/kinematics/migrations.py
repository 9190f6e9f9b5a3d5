"""Conversion of the objects that release 0.1.0 pickled into constructor arguments.

Those pickles hold constructed objects. `moved` loads the private ones as placeholders, which are read here.
"""

import math
from typing import Any

import numpy as np

from .pickling import Profiles, State, state_of

_API_ARGUMENTS = {
    "z_d": "z_lens",
    "z_s": "z_source",
    "_kwargs_aperture_kin": "kwargs_aperture",
    "_kwargs_psf_kin": "kwargs_seeing",
    "kinematics_backend": "kinematics_backend",
    "axial_symmetry": "axial_symmetry",
} | {
    f"_{name}": name
    for name in (
        *("kwargs_model", "anisotropy_model", "lens_model_kinematics_bool", "light_model_kinematics_bool"),
        *("multi_observations", "multi_light_profile", "kwargs_numerics_galkin", "kwargs_numerics_jampy"),
        *("analytic_kinematics", "Hernquist_approx", "MGE_light", "MGE_mass", "kwargs_mge_light"),
        *("kwargs_mge_mass", "sampling_number", "num_kin_sampling", "num_psf_sampling"),
    )
}
_API_PARTS = (
    *("SourceModel", "LensLightModel", "PointSource", "_lensLightProfile", "_lensMassProfile", "_galkins"),
    *("_lens_light_model_list", "_lens_model_list", "_kwargs_cosmo", "_black_hole_mass", "_lens_cosmo"),
)


def galkin(released: State) -> State:
    rest = dict(released)
    model = rest.pop("_model")
    del rest["_may_expect_galaxy_at_origin"]
    kwargs_model = {
        "mass_profile_list": model.mass.models,
        "light_profile_list": model.light.models,
        "anisotropy_model": model.anisotropy_model,
        "symmetry": model.symmetry,
        **_profile_options(model),
        **_selections(model),
    }
    observation = rest.pop("_observation")
    arguments = {
        "kwargs_model": kwargs_model,
        "kwargs_aperture": _aperture(observation.aperture),
        "kwargs_psf": _seeing(observation),
        "kwargs_cosmo": _distances(rest.pop("_distances")),
    }
    return state_of(arguments, _users_profiles(_lenses(model.mass).values()), rest)


def likelihood(released: State) -> State:
    rest = dict(released)
    model, observations, whitening, tracer, amplitudes, distances, z_lens = (
        rest.pop(f"_{name}")
        for name in ("model", "observations", "whitening", "tracer", "amplitudes", "distances", "z_lens")
    )
    arguments = {
        "z_lens": z_lens,
        "z_source": z_lens + 1,  # not stored, and unused once the distances are given
        "kwargs_model": {
            "lens_model_list": model.mass.models,
            "lens_light_model_list": model.light.models,
            **_profile_options(model),
        },
        "kwargs_aperture": [_aperture(each.aperture) for each in observations],
        "kwargs_seeing": [_seeing(each) for each in observations],
        "sigma_v": rest.pop("_measured"),
        "anisotropy_model": model.anisotropy_model,
        "kwargs_anisotropy": rest.pop("_anisotropy"),
        "axial_symmetry": model.symmetry,
        "cosmo": distances and _distances(distances),
        "sample_distances": distances is None,
        **{name: rest.pop(f"_{name}") for name in ("inclination", "kappa_ext", "black_hole_mass")},
        **_selections(model),
    }
    if whitening.ndim == 1:
        arguments["sigma_v_error"] = 1 / whitening
    else:
        factor = np.linalg.inv(whitening)
        arguments["covariance"] = factor @ factor.T
    if tracer is None:
        arguments["light_amplitudes"] = list(amplitudes.values()) or "sampled"
    else:
        arguments.update(
            tracer_model_list=model.light.models, kwargs_tracer=tracer, light_model_kinematics_bool=None
        )
    return state_of(arguments, _users_profiles(_lenses(model.mass).values()), rest)


def kinematics_api(released: State) -> State:
    rest = {name: value for name, value in released.items() if name not in _API_PARTS}
    arguments = {argument: rest.pop(name) for name, argument in _API_ARGUMENTS.items()}
    arguments["cosmo"] = rest.pop("lensCosmo").background.cosmo
    if arguments["multi_observations"] is False:
        for name in ("kwargs_aperture", "kwargs_seeing"):
            (arguments[name],) = arguments[name]
    planes = rest.pop("LensModel").lens_model
    return state_of(arguments, _users_profiles(getattr(planes, "multi_plane_base", planes).func_list), rest)


def _selections(model: Any) -> State:
    return {
        f"{name}_model_kinematics_bool": [i in part.readers for i in range(len(part.models))]
        for name, part in (("lens", model.mass), ("light", model.light))
    }


def _reads_with(reader: Any, function: str) -> bool:
    return getattr(getattr(reader, "func", None), "__name__", None) == function


def _lenses(mass: Any) -> dict[int, Any]:
    """The lens profiles of the entries that name one of this package, by position."""
    found = {i: reader.args[0] for i, reader in mass.readers.items() if _reads_with(reader, "_catalogue")}
    return {i: lens for i, lens in found.items() if lens._name == mass.models[i]}


def _users_profiles(lenses: Any) -> Profiles:
    profiles = [lens._profile for lens in lenses if hasattr(lens, "_profile")]
    return {profile.name: profile for profile in profiles if not getattr(profile, "built_in", True)}


def _profile_options(model: Any) -> State:
    lenses = _lenses(model.mass)
    mass: list[State] = [lenses[i]._arguments if i in lenses else {} for i in range(len(model.mass.models))]
    light = [
        {"sersic_major_axis": True} if _reads_with(model.light.readers.get(i), "_on_major_axis") else {}
        for i in range(len(model.light.models))
    ]
    return {"lens_profile_kwargs_list": mass, "lens_light_profile_kwargs_list": light}


def _distances(distances: Any) -> State:
    """``kwargs_cosmo`` for stored distances. Only the ratio ``d_s / d_ds`` was stored, or matters."""
    return {"d_d": distances.lens, "d_s": distances.ratio, "d_ds": 1.0}


def _seeing(observation: Any) -> State:
    pixels, seeing = observation.pixels, observation.seeing
    if pixels is not None:
        return {"psf_type": "PIXEL", "kernel": pixels.kernel, "delta_pix": pixels.spacing}
    return {"psf_type": "MULTI_GAUSSIAN", "amplitudes": seeing.fractions, "sigmas": seeing.widths}


def _aperture(aperture: Any) -> State:
    """The aperture whose cells are the rows ``(u_min, u_max, v_min, v_max)``."""
    cells, axes = aperture.cells, aperture.axes
    center = {"center_ra": float(aperture.origin[0]), "center_dec": float(aperture.origin[1])}
    if aperture.polar:
        return {"aperture_type": "IFU_shells", "r_bins": np.append(cells[:, 0], cells[-1, 1]), **center}
    placed, (u_min, u_max, v_min, v_max) = {**center, "angle": math.atan2(*axes[0, ::-1])}, cells[0]
    if len(cells) == 1 and u_min == -u_max and v_min == -v_max and np.linalg.det(axes) > 0:
        return {"aperture_type": "slit", "length": 2 * u_max, "width": 2 * v_max, **placed}
    if len(cells) == 4 and (cells[2] == [-u_max, v_min, -v_max, -v_min]).all():
        return {"aperture_type": "frame", "width_outer": 2 * v_max, "width_inner": 2 * v_min, **placed}
    sides = np.array([u_max - u_min, v_max - v_min])
    columns, rows = np.rint(cells[:, ::2] / sides + 0.5).astype(int).T
    bins = np.full((max(rows.max(), 1) + 1, max(columns.max(), 1) + 1), -1)
    bins[rows, columns] = aperture.segments
    sky = aperture.origin + (np.indices(bins.shape)[::-1].transpose(1, 2, 0) * sides) @ axes
    grid = {"x_grid": sky[..., 0], "y_grid": sky[..., 1]}
    if len(aperture.shape) == 2:
        return {"aperture_type": "IFU_grid", **grid}
    return {"aperture_type": "IFU_binned", **grid, "bins": bins}
