"""Thermo .raw files, read by the vendor's library in a child process.

The library aborts the interpreter when Mono is incomplete, and its licence does not mix with FFTW's.
"""

import importlib.util
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path

from pepstream.adapters.readers.records import Record, scans_of
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan

SIGNATURE = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
_MONO = "" if sys.platform == "win32" else ", and Mono with its class libraries (on Debian: apt install mono-devel)"


def is_raw(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def read(path: Path, wait: Callable[[], None] | None = None) -> Iterator[Scan]:
    """With `wait`, a file that is being acquired is followed to its end. It is called whenever no scan is new."""
    with closing(_records(path, wait)) as records:
        yield from scans_of(records, path, "thermo")


def _records(path: Path, wait: Callable[[], None] | None) -> Generator[Record, None, None]:
    if importlib.util.find_spec("fisher_py") is None:
        raise InputError(f"reading Thermo .raw files needs an extra: pip install 'pepstream[thermo]'{_MONO}")
    # Mono writes crash reports into the working folder.
    with (
        tempfile.TemporaryDirectory(prefix="pepstream-", ignore_cleanup_errors=True) as scratch,
        (Path(scratch) / "errors").open("w+", errors="replace") as errors,
        subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.thermo_child", _alias(path, scratch), "follow" if wait else "once"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            cwd=scratch,
        ) as child,
    ):
        assert child.stdout is not None
        try:
            while (item := pickle.load(child.stdout)) != "end":
                if item == "failed":
                    raise pickle.load(child.stdout)
                if item != "idle":
                    yield item
                elif wait:
                    wait()
        except (EOFError, pickle.UnpicklingError):
            errors.seek(0)
            said = [line.strip() for line in errors if line.strip()] or ["no message"]
            raise InputError(f"Thermo's reader crashed ({said[-1][:200]}); it needs fisher-py{_MONO}") from None
        finally:
            child.kill()


def _alias(path: Path, scratch: str) -> Path:
    """The library insists on the ending .raw, and under Mono it cannot follow a symbolic link."""
    path = path.resolve()
    return path if path.suffix.lower() == ".raw" else Path(shutil.copyfile(path, Path(scratch) / "run.raw"))
