"""Pickling for another process, which has not run the script or notebook that defined a user's functions."""

import functools
import io
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(len))


def dumps(value: Any) -> bytes:
    """cloudpickle's, which would send a function under ``functools.lru_cache`` only as its name."""
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED and not _importable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _importable(function: Any) -> bool:
    module = sys.modules.get(function.__module__)
    found = functools.reduce(
        lambda owner, name: getattr(owner, name, None), function.__qualname__.split("."), module
    )
    return found is function and function.__module__ not in ("__main__", "__mp_main__")


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)
