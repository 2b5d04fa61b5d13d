"""The drawing of the index in docs/architecture.md is true."""

import re

import numpy as np

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.index import entries
from pepstream.engine.index.cache import open_index
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.engine.search.slow import ions_mz
from tests.support import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
TEXT = re.search(r"^text +(\*\S+)$", PAGE, re.MULTILINE)[1]
PROTEOME = Proteome(Protein(name, "", sequence) for name, sequence in zip("AB", TEXT[1:-1].split("*"), strict=True))
SETTINGS = Settings.parse({"missed-cleavages": 0, "length": "6-50"})


def test_the_entries_and_the_directory_are_as_drawn():
    index, rows = open_index(PROTEOME, SETTINGS), []
    for position, entry in enumerate(index.entries.tolist()):
        cell = index.directory.searchsorted(position, "right") - 1
        mass_da = cell // entries.CELLS_PER_DA + (entry >> entries.TICKS_SHIFT) / entries.TICKS_PER_DA
        start, length = entry & entries.START_MASK, entry >> entries.LENGTH_SHIFT & entries.LENGTH_MASK
        sites, repeat = entry >> entries.SITES_SHIFT & 255, ("no", "yes")[entry >> entries.REPEAT_SHIFT & 1]
        rows.append(f"{position} {mass_da:.4f} {cell} {start} {length} {sites} {repeat} {TEXT[start:][:length]}")

    assert [" ".join(line.split()) for line in re.findall(r"^\d +\d+\.\d{4} .*", PAGE, re.MULTILINE)] == rows
    drawn = re.findall(r"directory\[(\d+)\] = (\d+)", PAGE)
    assert len(drawn) == 4
    assert all(index.directory[int(cell)] == int(position) for cell, position in drawn)


def test_the_two_precursors_find_what_the_text_says():
    def search(mass_da, *proformas):
        mz = np.sort(np.concatenate([ions_mz(Peptide.parse(each)) for each in proformas]))
        scan = Scan(2, mz, np.ones(len(mz), np.float32), Precursor(mz_of(mass_da, 2), 2))
        return Searcher(PROTEOME, SETTINGS).search(scan)

    plain_da, oxidised_da = map(float, re.findall(r"precursor of ([\d.]+) Da", PAGE))
    plain, oxidised = search(plain_da, "ELVISK"), search(oxidised_da, "SAM[+15.9949]PLER")

    assert (plain.candidates, plain.proteins) == (4, ("A", "B"))
    assert {proforma for proforma, _, _ in plain.ranking} == {"ELVISK", "LIVESK", "SIVLEK", "SEVILK"}
    assert oxidised.proforma == "SAM[+15.9949]PLER"
