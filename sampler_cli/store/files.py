"""Writes files so that a reader sees the old one or the new one, never a part, and locks a folder."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from sampler_cli.errors import InvalidInput

CHECKPOINT = "checkpoint"  # the part of a folder that only `resume` reads
FIGURE_LIST = "figures.json"
OWN_FILES = {
    "config.yaml",
    "summary.json",
    "samples.npz",
    "extras.npz",
    FIGURE_LIST,
    "report.html",
    "steps.csv",
    "sweep.csv",
    "rebalanced.csv",
    "kept_rows.csv",
    "predictions.csv",
    "pointwise.csv",
}


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}.draft")


@contextmanager
def drafted(path: Path, durable: bool = False) -> Iterator[BinaryIO]:
    """Write to a temporary file, which then replaces `path`. A `durable` file also outlasts a power cut."""
    draft = draft_of(path)
    try:
        with draft.open("w+b") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def write_whole(path: Path, content: str | bytes) -> None:
    with drafted(path) as file:
        file.write(content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder. The operating system holds the lock, and so frees it however the process ends."""
    (folder / CHECKPOINT).mkdir(exist_ok=True)
    with (folder / CHECKPOINT / "lock").open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InvalidInput(
                f"Another process is writing {folder}. Wait for it to end, or stop it."
            ) from None
        except OSError:
            pass  # a file system without locks must not stop the run
        # Any other draft may be that of an export, which takes no lock.
        for pattern in (f"{CHECKPOINT}/.*.draft", *(f".{name}.*.draft" for name in OWN_FILES)):
            for draft in folder.glob(pattern):
                draft.unlink(missing_ok=True)
        yield
