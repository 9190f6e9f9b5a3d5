"""Files that have one writer at a time, and that no kill leaves half written."""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock


class Refusal(ValueError):
    """A run cannot go on with these files or workers, and has harmed nothing."""


class InUse(Refusal):
    """Another job holds the file."""


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Be the only writer of ``path``, or raise `InUse`. The system drops the lock when its process ends."""
    marker = path.with_name(f"{path.name}.lock")
    lock = filelock.FileLock(marker, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InUse(f"another run is using {path}") from None
    except (OSError, NotImplementedError) as error:  # some clusters' file systems have no locks
        warnings.warn(f"cannot lock {path} ({error}): see that no other job writes to it", stacklevel=3)
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                marker.unlink()  # before the release, so that no one can lock a file that is about to go
            lock.release()


def replace(path: Path, content: bytes | memoryview) -> None:
    """Give the file this content in one step, or raise OSError and leave it as it was."""
    draft = path.with_name(f"{path.name}.draft")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
