import pytest

from ..test_stored import CASES, assert_gives_its_result


@pytest.mark.parametrize("name", [name for name in CASES if "/jax_" in name])
def test_a_released_pickle_loads_and_can_be_stored_again(name):
    assert_gives_its_result(name)
