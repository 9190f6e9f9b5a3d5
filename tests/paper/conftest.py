import pytest

from lenstronomy_gauss.paper.fits import PROFILES, Fit
from lenstronomy_gauss.paper.least_squares import best_fit


@pytest.fixture(scope="session")
def best():
    """The best fit of each model to the default image, by name."""
    return {name: best_fit(Fit(name)) for name in PROFILES}
