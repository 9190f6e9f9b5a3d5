"""The public names. The direction of imports is held by import-linter: see pyproject.toml."""

import lenstronomy_gauss


def test_every_public_name_exists():
    assert all(getattr(lenstronomy_gauss, name).__doc__ for name in lenstronomy_gauss.__all__)
