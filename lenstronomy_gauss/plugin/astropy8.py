"""A fix for lenstronomy 1.14.1, which jaxtronomy requires: it names a positional-only astropy 8 argument."""

from typing import Any

import lenstronomy
from lenstronomy.Cosmo.background import Background


def install() -> None:
    """Replace ``Background.beta_double_source_plane``, the only method affected."""
    if lenstronomy.__version__ == "1.14.1":
        Background.beta_double_source_plane = _relative_deflection


def _relative_deflection(self: Any, z_lens: float, z_source_1: float, z_source_2: float) -> float:
    """``D_ds / D_s`` of the first source over that of the second."""
    if z_source_1 == z_source_2:
        return 1
    first, second = (self.d_xy(z_lens, z) / self.d_xy(0, z) for z in (z_source_1, z_source_2))
    return first / second
