"""The beginning of a run's first chain, read without the rest of its draws."""

import math
import zipfile
import zlib
from typing import IO

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.store.reading import StoredRun


class FirstChain(StoredRun):
    """A run of Markov chains, cut down to the burn-in and the first `draws` draws of its first chain."""

    def __init__(self, run: StoredRun, draws: int) -> None:
        path = run.folder / "samples.npz"
        try:
            with zipfile.ZipFile(path) as archive:
                self.samples = {
                    name: _first_draws(archive.open(f"{name}.npy"), draws)
                    for name in (*run.summary["variables"], *run.summary["derived"])
                }
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InvalidInput(
                f"{path} is missing or damaged ({error}). Run the folder's config.yaml again."
            ) from None
        self.extras = run.extras | {
            "burn_in/chains": run.extras["burn_in/chains"][:1],
            "burn_in/points": run.extras["burn_in/points"][:, :1],
        }
        super().__init__(run.folder, run.summary | {"draws": next(iter(self.samples.values())).shape[1]})


def _first_draws(member: IO[bytes], draws: int) -> Array:
    """The first draws of a .npy file of shape (chains, draws, ...). In C order they are its first bytes."""
    with member:
        np.lib.format.read_magic(member)
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(member)
        if is_fortran:
            return np.frombuffer(member.read(), dtype).reshape(shape, order="F")[:1, :draws]
        shape = (1, min(draws, shape[1]), *shape[2:])
        return np.frombuffer(member.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
