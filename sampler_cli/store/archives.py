"""Arrays by name in a .npz file, which never holds a pickle."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import drafted


def write_arrays(
    path: Path, arrays: Mapping[str, Array], durable: bool = False, order: Literal["C", "K"] = "C"
) -> None:
    # np.savez takes names as keywords, and so cannot store a variable called `file`.
    with drafted(path, durable) as file, zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.asarray(values, order=order), allow_pickle=False)


def read_arrays(path: Path) -> dict[str, Array]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InvalidInput(
            f"{path} is missing or damaged ({error}). Run the folder's config.yaml again."
        ) from None
