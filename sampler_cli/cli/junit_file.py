"""The file that `--junit` names. It never replaces an input, and never keeps an earlier verdict."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sampler_cli.errors import InvalidInput
from sampler_cli.store import latest, protecting
from sampler_cli.store.summary import Summary, verdict

_FIRST_BYTES = 1000


class JunitFile:
    def __init__(self, path: Path, output_dir: Path | None) -> None:
        self._path = path
        self._is_claimed = False
        self._in_new_folder: Path | None = None  # its place there, if the path leads through `latest`
        if output_dir is not None:
            with suppress(OSError, RuntimeError):
                link = output_dir.resolve() / latest.LINK
                for each in (path, *path.parents):
                    if each.parent.resolve() / each.name == link:
                        self._in_new_folder = path.relative_to(each)

    def claim_if_harmless(self) -> None:
        """Claim it before the inputs are known, if it is no file, an empty one, or an earlier report."""
        beginning = b""
        with suppress(OSError):
            if self._path.is_file():
                with self._path.open("rb") as file:
                    beginning = file.read(_FIRST_BYTES)
        if not beginning.strip() or b"<testsuite" in beginning:
            self.claim(())

    def claim(self, inputs: Iterable[Path]) -> None:
        """Replace an older report at once, so that a killed run leaves none, and a bad path fails early."""
        from sampler_cli.report.junit import write_junit

        if self._is_claimed:
            return
        protecting.require_free(self._path, "--junit", inputs)
        if self._in_new_folder is not None:
            if protecting.is_reserved(self._in_new_folder):
                raise InvalidInput(
                    f"--junit {self._path} would replace part of the run. Choose another file."
                )
        elif not self._is_a_stream():
            write_junit(self._path, verdict("interrupted", "It is still running, or was killed."))
        self._is_claimed = True

    def write(self, summary: Summary) -> None:
        from sampler_cli.report.junit import write_junit

        if not self._is_claimed:
            return
        if self._in_new_folder is not None and summary["folder"]:
            write_junit(summary["folder"] / self._in_new_folder, summary)
        elif self._in_new_folder is None or self._path.exists():  # or `latest` would become a folder
            write_junit(self._path, summary)

    def _is_a_stream(self) -> bool:
        """Whether what is written cannot be taken back, as with /dev/stdout."""
        with suppress(OSError):
            return self._path.is_fifo() or self._path.is_char_device()
        return False
