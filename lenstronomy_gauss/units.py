"""Conversion of astropy quantities to plain numbers, in the unit that each argument's name implies."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# The names of the arguments, keys and parameters that have each unit. Any other must be dimensionless.
_UNITS = {
    "rad": r"angle|phi|phi_\w+|psi_ext|incli",
    "deg": r"inclination",
    "Mpc": r"d_d|d_s|d_ds|D_d|D_dt|ddt_(samples|mean|sigma)",
    "km/(s Mpc)": r"H0",
    "km/s": r"sigma_v|sigma_v_(measured|error|error_independent|error_covariant)",
    "km2/s2": r"covariance|sigma_v_error_cov_matrix",
    "solMass": r"black_hole_mass|photometric_mass",
    "d": r"time_delays_(measured|uncertainties)",
    "arcsec": (
        r"[xyrRsb]|(einstein_)?radius|scale|length|widths?|width_(inner|outer)|fwhm|delta_pix|pixel_size|padding_arcsec"
        r"|center(_\w+)?|[xy]_(grid|cords)|(ra|dec)_(0|image|image_list|source|shift|at_xy_0)|transform_pix2angle"
        r"|R[sab]|R_sersic|r_(s|c|core|trunc|ani|eff|eff_error|in|out|bins|s_angle_array)|s_scale|w_[ct]\d?"
        r"|sigmas?|sigma_(min|width)|theta_(c|E|E_error)|alpha_(Rs|Rs_array|1)"
    ),
}
_BARE = frozenset({float, int, bool, str, type(None), np.float64, np.ndarray})


def plain(name: str, value: Any) -> Any:
    """The value as plain numbers in the unit that ``name`` implies. In a dictionary, each key is a name."""
    if type(value) in _BARE:
        return value
    if isinstance(value, list | tuple):
        if _BARE.issuperset(map(type, value)):
            return value
        entries = [plain(name, entry) for entry in value]
        return value if all(a is b for a, b in zip(entries, value, strict=True)) else entries
    if isinstance(value, Mapping):
        if _BARE.issuperset(map(type, value.values())):
            return value
        converted = {key: plain(str(key), entry) for key, entry in value.items()}
        return value if all(converted[key] is value[key] for key in value) else converted
    data = value.data if isinstance(value, np.ma.MaskedArray) else value  # a mask may hide a quantity
    unit = getattr(value, "unit", None) or getattr(data, "unit", None)
    return _converted(name, value, unit) if hasattr(unit, "is_equivalent") else value


def _converted(name: str, value: Any, unit: Any) -> Any:
    wanted = next((each for each, names in _UNITS.items() if re.fullmatch(names, name)), "")
    for target in (wanted, ""):
        if unit.is_equivalent(target):
            numbers = np.asarray(unit.to(target, np.array(value, dtype=float)))
            mask = np.ma.getmask(value)
            if mask.any():
                return np.ma.array(numbers, mask=mask)
            return numbers if numbers.ndim else float(numbers)
    allowed = f"a number in {wanted}, or a quantity that converts to that" if wanted else "a pure number"
    raise ValueError(f"{name} must be {allowed}, but has the unit {unit}")


def takes_quantities(function: Function) -> Function:
    """Pass each of a function's arguments through `plain`."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def converting(*args: Any, **kwargs: Any) -> Any:
        return function(*map(plain, names, args), *args[len(names) :], **plain("", kwargs))

    return cast(Function, converting)
