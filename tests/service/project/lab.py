"""A folder with a database, two synthetic runs as files and in a store, and their sample sheet.

Run b has twice the load of a, and six times as much of the protein UP. ALPHA and BETA share a peptide, and b lacks
ALPHA's own. The store also has `open` and `bare`, which is run a without its MS1 scans.
"""

from pepstream.adapters.readers import read_scans
from tests.adapters.readers import samples as mzml
from tests.engine.coisolation.synthetic import ms2, mz
from tests.engine.ms1.ions import elution
from tests.service.batch.samples import PEPTIDES
from tests.serving import Wire, in_thread

PROTEINS = {
    "ALPHA": PEPTIDES[0:2],
    "BETA": PEPTIDES[1:3],
    "UP": PEPTIDES[3:5],
    **{f"P{n}": PEPTIDES[2 * n + 5 : 2 * n + 7] for n in range(24)},
}
SHEET = "File Name,Sample Name,Condition\nblank1.raw,,\nD:\\data\\A.raw,mouse 1,control\nb.raw,mouse 2,treated\n"


def scans(peptides, load):
    apex_s = {each: 10 + 1.5 * PEPTIDES.index(each) for each in peptides}
    ions = [(mz(each), 2, at, 6, 2e4 * at * load(each)) for each, at in apex_s.items()]
    taken = [ms2([each], at + 0.25) for each, at in apex_s.items()]
    return sorted([*elution(ions, 105), *taken], key=lambda scan: scan.rt_s)


def write_mzml(path, scans):
    def spectrum(number, scan):
        ion = scan.precursor and mzml.precursor(mzml.term(1000744, scan.precursor.mz) + mzml.term(1000041, 2))
        peaks = list(zip(scan.mz.tolist(), scan.intensity.tolist(), strict=True))
        time = mzml.term(1000016, scan.rt_s, 'unitAccession="UO:0000010"')
        return mzml.spectrum(number, scan.level, peaks, ion or "", mzml.term(1000127), time)

    path.write_text(mzml.document(*(spectrum(*each) for each in enumerate(scans, 1))))


def write(folder):
    fasta = folder / "proteins.fasta"
    fasta.write_text("".join(f">{name} synthetic\n{''.join(own)}\n" for name, own in PROTEINS.items()))
    (folder / "samples.csv").write_text(SHEET)
    write_mzml(folder / "a.mzML", scans(PEPTIDES[:53], lambda _: 1))
    write_mzml(folder / "b.mzML", scans(PEPTIDES[1:53], lambda each: 6 if each in PROTEINS["UP"] else 2))
    a, b = (list(read_scans(folder / name)) for name in ("a.mzML", "b.mzML"))
    with in_thread(folder, fasta, {"infer": False}) as service:
        for name, own in {"a": a, "b": b, "bare": [scan for scan in a if scan.level == 2], "open": b}.items():
            with Wire(service.scans, name) as wire:
                wire.stream(own)
                wire.wait_stored(len(own))
                if name != "open":
                    wire.ask("close")
    (folder / "data").rename(folder / "pepstream-data")
    return folder
