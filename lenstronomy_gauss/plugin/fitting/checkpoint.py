"""A chain in memory, with a copy on disk in emcee's HDF5 format that no kill can leave half written."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from emcee.backends import Backend, HDFBackend

from ...mixture import Array
from .likelihood import Likelihood

_PATIENCE = 50  # the time between two copies, over the time that one takes


class Checkpoint(Backend):
    """emcee's store of a chain, which starts from the file at ``path`` if there is one."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        super().__init__()
        self._path, self._due = None if path is None else Path(path), 0.0
        self.iteration = self._saved = 0
        self._limits: Array | None = None
        if self._path is not None:
            try:
                tempfile.TemporaryFile(dir=self._path.parent).close()
            except OSError as error:
                raise ValueError(f"cannot write the checkpoint {path}: {error.strerror}") from error
            if self._path.exists():
                self._load()

    def save(self, always: bool = False) -> None:
        """Replace the file in one step, unless that was done too recently to be worth its time."""
        start = time.monotonic()
        if self._path is None or self.iteration == self._saved or (start < self._due and not always):
            return
        draft = HDFBackend(str(self._path.with_name(f"{self._path.name}.draft")))
        Path(draft.filename).unlink(missing_ok=True)
        draft.reset(*self.shape)
        draft.grow(self.iteration, None)
        with draft.open("a") as file:
            group = file[draft.name]
            group["chain"][:], group["log_prob"][:] = self.get_chain(), self.get_log_prob()
            group["accepted"][:] = self.accepted
            group.attrs.update({f"random_state_{i}": part for i, part in enumerate(self.random_state)})
            group.attrs.update(iteration=self.iteration, limits=self._limits)
        with open(draft.filename, "r+b") as written:
            os.fsync(written)
        os.replace(draft.filename, self._path)
        self._saved, self._due = self.iteration, start + _PATIENCE * (time.monotonic() - start)

    def discard(self) -> None:
        """Start again. The file stays until the next step replaces it."""
        self.reset(*self.shape)
        self._saved = 0

    def _load(self) -> None:
        stored = HDFBackend(str(self._path), read_only=True)
        try:
            with stored.open() as file:  # emcee takes a file that it cannot open for an empty one
                if not len(file) or file[stored.name].attrs["iteration"] == 0:
                    return
                self._limits = file[stored.name].attrs.get("limits")  # the first release stored none
            self.reset(*stored.shape)
            self.chain, self.log_prob = stored.get_chain(), stored.get_log_prob()
            self.accepted, self.random_state = stored.accepted, stored.random_state
        except (OSError, KeyError) as error:
            message = f"cannot read the chain {self._path} ({error}): move it away to start it again"
            raise ValueError(message) from error
        self.iteration = self._saved = len(self.chain)

    def bind(self, likelihood: Likelihood) -> None:
        """Take this likelihood for the chain's, or refuse a stored chain that sampled another."""
        stored, self._limits = self._limits, np.array(likelihood.param_limits)
        if not self.iteration:
            return
        last = self.get_last_sample()
        if self.ndim != self._limits.shape[1] or not np.allclose(
            likelihood.of_rows(last.coords), last.log_prob, rtol=0, atol=0.1
        ):
            fault = "another likelihood"
        elif stored is not None and not np.array_equal(stored, self._limits):
            fault = "between other limits"
        else:
            return
        raise ValueError(f"the chain {self._path} sampled {fault}: move it away to start it again")
