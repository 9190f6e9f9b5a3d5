import pytest
from lenstronomy.LensModel import profile_list_base
from lenstronomy.LensModel.lens_model import LensModel

import lenstronomy_gauss


def owner():
    return type(LensModel(["NFW_ELLIPSE_GAUSS_DEC"]).lens_model.func_list[0]).__module__.split(".")[0]


@pytest.fixture(autouse=True)
def registered():
    yield
    lenstronomy_gauss.register()


def test_register_and_unregister_are_idempotent():
    lenstronomy_gauss.register()
    assert owner() == "lenstronomy_gauss"
    for _ in range(2):
        lenstronomy_gauss.unregister()
        assert owner() == "lenstronomy"
        assert profile_list_base.lens_class.__module__ == profile_list_base.__name__


def test_disabled_nests_and_survives_an_exception():
    with pytest.raises(ZeroDivisionError), lenstronomy_gauss.disabled():
        with lenstronomy_gauss.disabled():
            assert owner() == "lenstronomy"
        assert owner() == "lenstronomy"
        raise ZeroDivisionError
    assert owner() == "lenstronomy_gauss"


def test_another_plugin_can_wrap_ours(monkeypatch):
    ours = profile_list_base.lens_class
    monkeypatch.setattr(profile_list_base, "lens_class", lambda *args, **kwargs: ours(*args, **kwargs))
    with lenstronomy_gauss.disabled():
        assert owner() == "lenstronomy"
    assert owner() == "lenstronomy_gauss"


def test_an_unknown_name_lists_ours_too():
    with pytest.raises(ValueError, match=r"NOPE is not a valid lens model.*SIS.*EINASTO_ELLIPSE_GAUSS_DEC"):
        LensModel(["NOPE"])


def test_a_lenstronomy_without_the_hook_is_reported(monkeypatch):
    lenstronomy_gauss.unregister()
    with monkeypatch.context() as patch:
        patch.delattr(profile_list_base, "lens_class")
        with pytest.raises(ImportError, match="lens_class"):
            lenstronomy_gauss.register()
