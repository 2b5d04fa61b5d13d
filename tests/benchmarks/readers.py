"""The mzML reader beside pyteomics, and its memory on a file ten times larger.

Run as `python -m tests.benchmarks.readers`. Times are CPU time, the best of five; both readers decode all peaks.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pepstream.adapters.readers import read_scans
from tests.support import shared, spectra

ROUNDS = 5
PEAK_MEMORY = """
import sys, psutil
from pepstream.adapters.readers import read_scans
process = psutil.Process()
print(max(process.memory_info().rss for _ in read_scans(sys.argv[1])))
"""


def pyteomics_reader():
    from psims.controlled_vocabulary import load_psims, obo_cache
    from pyteomics import mzml

    obo_cache.use_remote = False
    vocabulary = load_psims()  # once, so that loading it is not counted against pyteomics
    return lambda path: mzml.MzML(str(path), use_index=False, cv=vocabulary)


def cpu_s(read, paths):
    began = time.process_time()
    count = sum(1 for path in paths for _ in read(path))
    return time.process_time() - began, count


def peak_mb(text, copies, folder):
    """The memory taken by reading a file that holds the spectra of `text` so many times."""
    start, end = text.index(b"<spectrum "), text.index(b"</spectrumList>")
    path = Path(folder, "copies.mzML")
    with path.open("wb") as file:
        file.writelines([text[:start], *[text[start:end]] * copies, text[end:]])
    output = subprocess.run([sys.executable, "-c", PEAK_MEMORY, path], capture_output=True, check=True).stdout
    return path.stat().st_size / 1e6, int(output) / 1e6


def main():
    peer = pyteomics_reader()
    sets = {"human-hcd": spectra("human-hcd")}
    for name in ("thermo_crlf", "agilent", "thermo_small_centroid", "numpress_etd"):
        sets[name] = [shared(f"formats/mzml/{name}.mzML")]
    print(f"{'mzML':24}{'spectra':>8}{'pepstream':>12}{'pyteomics':>12}{'ratio':>8}  target")
    for name, paths in sets.items():
        rounds = [(cpu_s(read_scans, paths), cpu_s(peer, paths)) for _ in range(ROUNDS)]
        (ours_s, count), (theirs_s, their_count) = map(min, zip(*rounds, strict=True))
        assert count == their_count
        print(f"{name:24}{count:8}{1e3 * ours_s:9.1f} ms{1e3 * theirs_s:9.1f} ms{theirs_s / ours_s:8.1f}  2 or more")
    with tempfile.TemporaryDirectory() as folder:
        text = spectra("human-hcd")[0].read_bytes()
        (size, small), (tenfold, large) = (peak_mb(text, copies, folder) for copies in (10, 100))
    print(f"peak memory: {small:.1f} MB for {size:.0f} MB of mzML, {large:.1f} MB for {tenfold:.0f} MB; target: flat")


if __name__ == "__main__":
    main()
