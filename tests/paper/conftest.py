import pytest

from lenstronomy_gauss.paper.fits import PROFILES, Fit
from lenstronomy_gauss.paper.table import Result


@pytest.fixture(scope="session")
def best():
    """The best fit of each model to the default image, by name."""
    return {name: Result(Fit(name), Fit(name).best()) for name in PROFILES}
