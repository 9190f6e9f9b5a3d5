"""The manual's page runs, and its two samplers agree."""

import numpy as np
import pytest

pytest.importorskip("jaxtronomy")
pytest.importorskip("herculens")

from benchmarks import samplers


@pytest.mark.slow
def test_nuts_agrees_with_the_ensemble_and_the_truth():
    text = samplers.PAGE.read_text()
    assert "num_samples=1000" in text
    page, seconds = samplers.run(text.replace("num_samples=1000", "num_samples=250"))
    assert seconds.keys() == {"NUTS", "ensemble"} and page["fit"].chain.converged
    assert page["likelihood"].param.num_param()[1] == list(page["fit"].chain.names)

    posteriors = samplers.compare(page)
    (mean, spread, size), (_, other_spread, _) = posteriors.values()
    assert size.min() > 40
    assert abs(samplers.gaps(posteriors)).max() < 4
    assert (abs(np.log(spread / other_spread)) < 4 / np.sqrt(2 * np.minimum(size, 125))).all()
    truth = {
        "kwargs_lens": "lens",
        "kwargs_source": "source",
        "kwargs_lens_light": "light",
        "kwargs_special": "special",
    }
    vector = page["fit"].param_class.kwargs2args(**{key: page[name] for key, name in truth.items()})
    assert (abs(mean - vector) < 4 * spread).all()
