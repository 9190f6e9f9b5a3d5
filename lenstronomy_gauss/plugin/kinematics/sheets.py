"""Mass sheets, which affect the lensing but not the stellar kinematics.

A sheet in the lens model needs no correction: the other masses are already the galaxy's own. ``kappa_ext`` is
a sheet that the lens model omits, so the model's masses are too large by ``1 / (1 - kappa_ext)``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .components import Kwargs
from .notices import Notices


def effective_kappa_ext(
    kappa_ext: Any,
    models: Sequence[str],
    selection: Sequence[bool] | None,
    kwargs_lens: Sequence[Kwargs],
    notices: Notices,
) -> Any:
    """``kappa_ext``, or zero if it only repeats a ``CONVERGENCE`` that ``selection`` leaves out."""
    if "CONVERGENCE" not in models or not np.any(kappa_ext):
        return kappa_ext
    sheets = {i: kwargs_lens[i].get("kappa", 0) for i, model in enumerate(models) if model == "CONVERGENCE"}
    left_out = sum(kappa for i, kappa in sheets.items() if selection is not None and not selection[i])
    if np.allclose(kappa_ext, left_out, rtol=1e-9, atol=0):
        notices.warn(
            "sheet counted once",
            f"kappa_ext={left_out:g} repeats the CONVERGENCE of the lens list, which the masses already "
            "allow for. It is counted once here: drop kappa_ext, which is for a sheet that the list omits",
        )
        return np.zeros_like(kappa_ext)
    if left_out or np.allclose(kappa_ext, sum(sheets.values()), rtol=1e-9, atol=0):
        notices.warn(
            "sheet counted twice",
            "kappa_ext is applied on top of the CONVERGENCE of the lens list, which the masses already allow "
            "for. If the two are the same sheet, it is counted twice: drop kappa_ext",
        )
    return kappa_ext
