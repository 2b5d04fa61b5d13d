"""Index files: found by content, written atomically, checked and mapped.

A file holds the entries, the directory and a CRC-32 of both, all as 64-bit integers.
"""

import hashlib
import logging
import math
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.compiled.kernels import Records
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.index.alphabet import ALPHABET, STOP, make_alphabet
from pepstream.engine.index.build import Progress, build, count_peptides, piece_entries
from pepstream.engine.index.entries import CELLS_PER_DA, START_MASK
from pepstream.engine.index.eviction import evict, mark_in_use
from pepstream.engine.settings import Settings

log = logging.getLogger(__name__)

_LAYOUT = 1  # raise it when the same input would give another file
_OVERREAD_BYTES = 64  # the search copies residues in whole blocks
_ADVICE = "use a smaller database, a more specific --enzyme, or a narrower --length or --mass-range"


@dataclass(frozen=True)
class Index:
    """See `entries` for the layout."""

    text: Bytes
    alphabet: Records
    entries: Ints
    directory: Ints


def default_cache_dir() -> Path:
    if chosen := os.environ.get("PEPSTREAM_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "pepstream"


def padded_text(proteome: Proteome) -> Bytes:
    """The proteins as an index holds them."""
    if len(proteome.text) > START_MASK:
        raise InputError(f"the database has {len(proteome.text):,} residues, and an index holds at most 4 billion")
    text = np.pad(proteome.text, (0, _OVERREAD_BYTES), constant_values=STOP)
    text.flags.writeable = False
    return text


def open_index(
    proteome: Proteome, settings: Settings, cache_dir: Path | None = None, progress: Progress | None = None
) -> Index:
    """Map the index of these proteins and settings, after building it if it is absent or damaged."""
    text, alphabet = padded_text(proteome), make_alphabet(settings)
    # A peptide above the mass range can come into it by a modification that takes mass away.
    most_lost_da = settings.max_variable_mods * max([0, *(-each.mass_da for each in settings.variable_mod)])
    daltons = math.ceil(settings.mass_range[1] + most_lost_da)
    cells = daltons * CELLS_PER_DA + 1

    tables = b"".join(alphabet[name].tobytes() for name in ALPHABET.names or ())
    key = hashlib.sha256(f"{_LAYOUT} {sys.byteorder} {proteome.digest} {daltons}".encode() + tables)
    path = Path(cache_dir or default_cache_dir()) / f"{key.hexdigest()[:32]}.index"
    try:
        words = _map(path, cells)
        if words is None:
            log.info("counting the peptides for a new index")
            counts = count_peptides(text, alphabet, daltons)
            path.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(path.parent)
            _check_memory(counts)
            evict(path.parent, size := 8 * (int(counts.sum()) + cells + 1))
            _check_disk(size, path.parent)
            _write(path, build(text, alphabet, counts, progress or (lambda done, total: None)))
            words = _map(path, cells)
        else:
            evict(path.parent)
    except OSError as error:
        cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot keep the index in {path.parent}: {cause}; try another --cache-dir") from None
    if words is None:
        raise InputError(f"the index {path} was damaged as soon as it was written; try another --cache-dir")
    return Index(text, alphabet, words[:-cells], words[-cells:])


def _map(path: Path, cells: int) -> Ints | None:
    """The kernels check no bounds, so a file is checked whole. That also pages it in before the first scan."""
    try:
        file = path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        return None
    with file:
        mark_in_use(path, file)
        if (size := os.fstat(file.fileno()).st_size // 8) > cells:
            words = np.asarray(np.memmap(file, np.int64, "r", shape=size))
            if zlib.crc32(words[:-1].data) == words[-1]:
                return words[:-1]
    log.warning("the index %s is damaged, and is built again", path)
    return None


def _check_memory(counts: Ints) -> None:
    peptides = int(counts.sum())
    if not peptides:
        raise InputError("the database has no peptide that fits --enzyme, --length and --mass-range")
    size, piece = 8 * peptides, 8 * piece_entries(counts)
    needs = f"the index of {peptides:,} peptides needs"
    if size + piece > (memory := _available_memory_bytes()):
        raise InputError(f"{needs} {(size + piece) / 1e9:.1f} GB of memory, not {memory / 1e9:.1f}: {_ADVICE}")


def _check_disk(size: int, folder: Path) -> None:
    if size > (disk := shutil.disk_usage(folder).free):
        raise InputError(f"the index needs {size / 1e9:.2f} GB in {folder} and {disk / 1e9:.2f} GB is free: free some")


def _available_memory_bytes() -> int:
    available = psutil.virtual_memory().available
    try:
        return min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))  # a container's limit
    except (OSError, ValueError):
        return available


def _write(path: Path, parts: Iterable[Ints]) -> None:
    with tempfile.TemporaryDirectory(prefix=f"building-{os.getpid()}-", dir=path.parent) as folder:
        unfinished, checksum = Path(folder) / path.name, 0
        with unfinished.open("wb") as file:
            for part in parts:
                file.write(part.data)
                checksum = zlib.crc32(part.data, checksum)
            file.write(np.int64(checksum).tobytes())
        unfinished.replace(path)


def _remove_abandoned(folder: Path) -> None:
    """Clear away what killed builds left."""
    for leftover in folder.glob("building-*-*"):
        builder = leftover.name.split("-")[1]
        if builder.isdigit() and not psutil.pid_exists(int(builder)):
            shutil.rmtree(leftover, ignore_errors=True)
