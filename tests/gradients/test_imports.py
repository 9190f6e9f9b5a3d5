"""What happens without JAX. These run whether or not it is installed."""

import subprocess
import sys


def test_only_the_extra_needs_jax_and_says_so():
    script = """
import sys
sys.modules["jax"] = None  # as if it were not installed
import lenstronomy_gauss
for name in lenstronomy_gauss.__all__:
    getattr(lenstronomy_gauss, name)
print("the rest imports")
import lenstronomy_gauss.jax
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "the rest imports\n", result.stderr
    assert "pip install 'lenstronomy-gauss[jax]'" in result.stderr.splitlines()[-1]


def test_an_old_jax_is_refused():
    script = """
import sys, types
sys.modules["jax"] = types.SimpleNamespace(__version__="0.6.2", __version_info__=(0, 6, 2))
import lenstronomy_gauss.jax
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stderr.splitlines()[-1].endswith("lenstronomy-gauss[jax]'; this is JAX 0.6.2")
