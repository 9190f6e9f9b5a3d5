"""hierArc's ``hierarchy_configuration``, on lenstronomy's solvers and on ours."""

import contextlib
import importlib.util
import inspect
import io
import time

import numpy as np
from lenstronomy.Analysis.kinematics_api import KinematicsAPI

from .timing import duration, seconds, table

LENS = {
    "z_lens": 0.5,
    "z_source": 2.0,
    "theta_E": 1.2,
    "theta_E_error": 0.01,
    "gamma": 2.1,
    "gamma_error": 0.05,
    "r_eff": 1.1,
    "r_eff_error": 0.05,
    "sigma_v_measured": [260.0],
    "sigma_v_error_independent": [10.0],
    "sigma_v_error_covariant": 0.0,
    "kwargs_aperture": {"aperture_type": "slit", "length": 1.0, "width": 1.0},
    "kwargs_seeing": {"psf_type": "GAUSSIAN", "fwhm": 0.7},
    "kwargs_numerics_galkin": {
        "interpol_grid_num": 1000,
        "log_integration": True,
        "max_integrate": 100,
        "min_integrate": 0.001,
    },
    "anisotropy_model": "OM",
}
ANNULI = {
    "kwargs_aperture": {"aperture_type": "IFU_shells", "r_bins": np.array([0, 0.3, 0.6, 1.0, 1.5])},
    "sigma_v_measured": np.full(4, 260.0),
    "sigma_v_error_independent": np.full(4, 10.0),
}


class _OnGalkin(KinematicsAPI):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs | {"kinematics_backend": "galkin"})


def own(cls):
    """hierArc's class. Its release 1.2.0 runs only on lenstronomy's Galkin, which it cannot ask for."""
    if "kinematics_backend" in inspect.signature(cls).parameters:
        return cls
    return type(cls.__name__, (cls, _OnGalkin), {})


def main():
    if importlib.util.find_spec("hierarc") is None:
        print("\nhierArc is not installed: pip install '.[hierarc]'")
        return
    from hierarc.LensPosterior.kin_constraints import KinConstraints as Theirs

    from lenstronomy_gauss.hierarc import KinConstraints

    rows = []
    for name, change in (("a slit", {}), ("four annuli", ANNULI)):
        ours, theirs = KinConstraints(**LENS | change), own(Theirs)(**LENS | change)
        with contextlib.redirect_stderr(io.StringIO()):  # hierArc's progress bars
            # Each call draws 20 new lenses. hierArc's own takes seconds, so it runs once, after a warm-up.
            (fast,) = seconds(lambda _, ours=ours: ours.hierarchy_configuration())
            J = [each.j_kin_draw(each.kwargs_anisotropy_base, no_error=True) for each in (ours, theirs)]
            start = time.perf_counter()
            theirs.hierarchy_configuration()
            slow = time.perf_counter() - start
        difference = np.abs(J[0] / J[1] - 1).max()
        backend = theirs.kinematics_backend
        rows.append(
            [name, f"{duration(slow)} ({backend})", duration(fast), f"{slow / fast:.0f}", f"{difference:.1%}"]
        )
    header = ["aperture", "hierArc", "ours", "ratio", "largest difference in J"]
    table("`KinConstraints.hierarchy_configuration`, Osipkov-Merritt orbits", header, rows)


if __name__ == "__main__":
    main()
