"""A joint lensing and kinematics fit with a profile that only the first process defines.

Run as ``python fit_in_workers.py pool``, or under mpiexec with ``mpi``. The redshift is sampled, so workers
rebuild the lens model on every call. Prints the workers' log-likelihoods beside the first process's own.
"""

import functools
import json
import sys

import numpy as np
from lenstronomy.Data.imaging_data import ImageData
from lenstronomy.Data.psf import PSF
from lenstronomy.ImSim.image_model import ImageModel
from lenstronomy.LensModel.lens_model import LensModel
from lenstronomy.LightModel.light_model import LightModel
from lenstronomy.Util.simulation_util import data_configure_simple
from lenstronomy.Workflow.fitting_sequence import FittingSequence

import lenstronomy_gauss

if __name__ == "__main__":
    import numpy as only_here

    SLOPE = 0.6

    @functools.lru_cache
    def slope(steps):
        return slope(steps - 1) if steps else SLOPE

    @lenstronomy_gauss.convergence_profile("MINE", scale="Rs")
    def mine(R, sigma0, Rs):
        return sigma0 * only_here.power(1 + (R / Rs) ** 2, -slope(2))

    ROUND = {"e1": 0.0, "e2": 0.0, "center_x": 0.0, "center_y": 0.0}
    names = ["MINE", "NFW_ELLIPSE_GAUSS_DEC"]
    fixed = [{**ROUND, "Rs": 0.1, "e1": 0.1}, {**ROUND, "Rs": 5.0, "alpha_Rs": 0.3}]
    truth = [{**fixed[0], "sigma0": 6.0}, fixed[1]]
    source = {"sigma": 0.15, "center_x": 0.05, "center_y": 0.02}
    planes = {"multi_plane": True, "lens_redshift_list": [0.5, 0.8], "z_source": 2.0}
    data = data_configure_simple(20, 0.15, exposure_time=1000, background_rms=0.5)
    seeing = {"psf_type": "GAUSSIAN", "fwhm": 0.2, "pixel_size": 0.15}
    simulator = ImageModel(
        ImageData(**data), PSF(**seeing), LensModel(names, **planes), LightModel(["GAUSSIAN"])
    )
    data["image_data"] = simulator.image(truth, [{"amp": 40.0, **source}])

    kinematics = lenstronomy_gauss.KinematicLikelihood(
        0.5,
        2.0,
        {"lens_model_list": names},
        {"aperture_type": "slit", "length": 1, "width": 1},
        {"psf_type": "GAUSSIAN", "fwhm": 0.7},
        [250.0],
        [10.0],
        lens_model_kinematics_bool=[True, False],
        tracer_model_list=["HERNQUIST"],
        kwargs_tracer=[{"amp": 1, "Rs": 0.5, "center_x": 0, "center_y": 0}],
    )

    np.random.seed(0)
    sequence = FittingSequence(
        {"multi_band_list": [[data, seeing, {}]], "multi_band_type": "single-band"},
        {"lens_model_list": names, "source_light_model_list": ["GAUSSIAN"], **planes},
        {"lens_redshift_sampling_indexes": [-1, 0]},
        {"custom_logL_addition": kinematics},
        {
            "lens_model": [truth, [{"sigma0": 0.2}, {}], fixed, [{"sigma0": 1}, {}], [{"sigma0": 20}, {}]],
            "source_model": [[{"amp": 1, **source}], [{}], [source], [{}], [{}]],
            "special": [
                {"z_sampling": [0.8]},
                {"z_sampling": [0.02]},
                {},
                {"z_sampling": [0.6]},
                {"z_sampling": [1.0]},
            ],
        },
        mpi=sys.argv[1] == "mpi",
        verbose=False,
    )
    threads = {"threadCount": 2} if sys.argv[1] == "pool" else {}
    steps = [
        ["emcee", {"n_burn": 0, "n_run": 3, "n_walkers": 6, "sigma_scale": 1, "progress": False, **threads}]
    ]
    if threads:
        steps.insert(0, ["PSO", {"sigma_scale": 1, "n_particles": 6, "n_iterations": 2, **threads}])
    _, samples, _, theirs = sequence.fit_sequence(steps)[-1]
    print(
        json.dumps(
            {
                "workers": list(theirs),
                "here": [float(sequence.likelihood_class.logL(each)) for each in samples],
            }
        )
    )
