"""A compact way to write lenstronomy's lists of parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...units import plain


def parameter_lists(*components: Mapping[str, Any], special: bool = False) -> list[Any]:
    """Build an entry of ``kwargs_params``: lists of starts, spreads, fixed values, lower and upper limits.

    Parameters
    ----------
    *components
        A dictionary for each model. A tuple is a free parameter's ``(start, lower, upper)``, and anything
        else is a fixed value. The spread, for PSO and emcee, is a twentieth of the range, or a fourth number.
    special
        Whether to build the entry "special", which has one dictionary in place of each list.
    """
    if special and len(components) != 1:
        raise ValueError(f"the special parameters are one dictionary, got {len(components)}")
    columns: list[list[dict[str, Any]]] = [[{} for _ in components] for _ in range(5)]
    for component, start, spread, fixed, lower, upper in zip(components, *columns, strict=True):
        if not isinstance(component, Mapping):
            raise ValueError(f"give a dictionary for each model, as separate arguments, got {component!r}")
        for name, given in component.items():
            if isinstance(given, tuple):
                start[name], lower[name], upper[name], spread[name] = _free(name, given)
            else:
                start[name] = fixed[name] = plain(name, given)
    return [column[0] for column in columns] if special else columns


def _free(name: str, given: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(given) not in (3, 4):
        raise ValueError(
            f"{name} must be (start, lower, upper), or a fixed value that is no tuple, got {given}"
        )
    start, lower, upper, *spread = np.broadcast_arrays(
        *(np.asarray(plain(name, each), float) for each in given)
    )
    if not np.all((lower <= start) & (start <= upper) & np.isfinite(start)):
        raise ValueError(
            f"{name} must be (start, lower, upper), with the start between the others, got {given}"
        )
    default = np.where(np.isfinite(upper - lower), (upper - lower) / 20, 0.1 * np.maximum(np.abs(start), 1))
    return tuple(
        each.copy() if each.ndim else float(each) for each in (start, lower, upper, *(spread or [default]))
    )
