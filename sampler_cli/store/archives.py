"""Arrays by name in a .npz file, which never holds a pickle."""

import math
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import drafted

# Deflating costs more than writing, so it is done only where a probe of this size shrinks to this share.
_PROBE_BYTES = 1 << 16
_WORTH_DEFLATING = 0.25
_QUICKEST = 1  # of zlib's levels
_DAMAGE = (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


def write_arrays(
    path: Path,
    arrays: Mapping[str, Array],
    durable: bool = False,
    order: Literal["C", "K"] = "C",
    compress: bool = False,
) -> None:
    """Write the arrays. With `compress`, those that shrink well are deflated, as repeated draws do."""
    # np.savez takes names as keywords, and so cannot store a variable called `file`.
    with drafted(path, durable) as file, zipfile.ZipFile(file, "w", compresslevel=_QUICKEST) as archive:
        for name, values in arrays.items():
            laid_out = np.asarray(values, order=order)
            archive.compression = (
                zipfile.ZIP_DEFLATED if compress and _shrinks(laid_out) else zipfile.ZIP_STORED
            )
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, laid_out, allow_pickle=False)


def _shrinks(values: Array) -> bool:
    middle = values.reshape(-1)[values.size // 2 :]
    probe = middle[: _PROBE_BYTES // max(values.itemsize, 1)].tobytes()
    return len(zlib.compress(probe, _QUICKEST)) < _WORTH_DEFLATING * len(probe)


def damaged_in(folder: Path) -> list[str]:
    """Which of a finished run's archives are missing or damaged."""
    return [name for name in ("samples.npz", "extras.npz") if not _is_intact(folder / name)]


def _is_intact(path: Path) -> bool:
    """Whether the file is there and matches its checksums. No array is held in memory to find out."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except _DAMAGE:
        return False


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, KeyError) as error:
        raise InvalidInput(
            f"{path} is missing or damaged ({error}). `sampler resume` on its folder makes it again."
        ) from None


def read_arrays(path: Path) -> dict[str, Array]:
    with _reading(path), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return dict(archive)


def read_first_draws(path: Path, names: Iterable[str], draws: int) -> dict[str, Array]:
    """The first draws of the first chain in each of these arrays. The rest are not read."""
    with _reading(path), zipfile.ZipFile(path) as archive:
        return {name: _first_draws(archive.open(f"{name}.npy"), draws) for name in names}


def _first_draws(member: IO[bytes], draws: int) -> Array:
    """The first draws of a .npy file of shape (chains, draws, ...). In C order they are its first bytes."""
    with member:
        np.lib.format.read_magic(member)
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(member)
        if is_fortran:
            return np.frombuffer(member.read(), dtype).reshape(shape, order="F")[:1, :draws]
        shape = (1, min(draws, shape[1]), *shape[2:])
        return np.frombuffer(member.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
