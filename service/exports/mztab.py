"""mzTab 1.0, a summary of identifications: the protein groups, and every best match once for each of its proteins."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, TextIO
from urllib.parse import quote

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.modifications import unimod_of
from pepstream.engine.text.wording import setting_text
from pepstream.service.exports.identifications import sites_text
from pepstream.service.exports.modified import placed, searched
from pepstream.service.exports.output import text_cell
from pepstream.service.exports.stored import SpectrumIds, StoredRun
from pepstream.service.exports.vocabulary import TERMS

_POSITIONS = {
    "": "Anywhere",
    "nterm": "Any N-term",
    "cterm": "Any C-term",
    "protein-nterm": "Protein N-term",
    "protein-cterm": "Protein C-term",
}
_PSM_SCORES = ("PSM-level q-value", "SEQUEST:xcorr", "PSM-level e-value")
_SOURCE = ("database", "database_version", "search_engine")
_PROTEIN_COLUMNS = (
    *("accession", "description", "taxid", "species", *_SOURCE, "best_search_engine_score[1]", "ambiguity_members"),
    *("modifications", "protein_coverage", "num_psms_ms_run[1]", "num_peptides_distinct_ms_run[1]"),
    *("num_peptides_unique_ms_run[1]", "opt_global_cv_PRIDE:0000303_decoy_hit", "opt_global_accepted"),
    "opt_global_contaminant",
)
_PSM_COLUMNS = (
    *("sequence", "PSM_ID", "accession", "unique", *_SOURCE, *(f"search_engine_score[{n}]" for n in (1, 2, 3))),
    *("modifications", "retention_time", "charge", "exp_mass_to_charge", "calc_mass_to_charge", "spectra_ref"),
    *("pre", "post", "start", "end", "opt_global_cv_MS:1002217_decoy_peptide", "opt_global_accepted"),
    *("opt_global_proforma", "opt_global_sites", "opt_global_mark"),
)


def write(run: StoredRun, file: TextIO) -> None:
    ids = run.spectrum_ids()
    source = text_cell(run.database), run.info.fasta_digest[:12], _term("custom unreleased software tool", "pepstream")
    _lines(file, "MTD", _metadata(run, ids))
    if run.found.groups():
        file.write("\n")
        _lines(file, "PRH", [_PROTEIN_COLUMNS])
        _lines(file, "PRT", _proteins(run, source))
    file.write("\n")
    _lines(file, "PSH", [_PSM_COLUMNS])
    _psms(file, run, source, ids)


def _metadata(run: StoredRun, ids: SpectrumIds) -> Iterator[tuple[str, str]]:
    info, settings = run.info, run.found.settings
    yield from {"mzTab-version": "1.0.0", "mzTab-mode": "Summary", "mzTab-type": "Identification"}.items()
    yield "title", text_cell(info.name)
    yield "description", text_cell(f"Run {info.name}, searched against {run.database}")
    yield "software[1]", _term("custom unreleased software tool", f"pepstream {info.pepstream}")
    for n, (key, value) in enumerate(info.settings.items(), 1):
        yield f"software[1]-setting[{n}]", f"{key} = {setting_text(value)}"
    yield "protein_search_engine_score[1]", _term("protein group-level q-value")
    for n, name in enumerate(_PSM_SCORES, 1):
        yield f"psm_search_engine_score[{n}]", _term(name)
    yield "false_discovery_rate", _term("PSM:FDR threshold", f"{settings.fdr:g}")
    for kind in ("fixed", "variable"):
        modifications = [each for each, fixed in searched(settings) if fixed == (kind == "fixed")]
        if not modifications:
            yield f"{kind}_mod[1]", _term(f"No {kind} modifications searched")
        for n, each in enumerate(modifications, 1):
            known, accession = unimod_of(each.mass_da), _accession(each.mass_da)
            yield (
                f"{kind}_mod[{n}]",
                f"[{accession.split(':')[0]}, {accession}, {known.name if known else accession}, ]",
            )
            yield f"{kind}_mod[{n}]-site", each.residues or _POSITIONS[each.terminus].split()[-1]
            yield f"{kind}_mod[{n}]-position", _POSITIONS[each.terminus]
    yield "ms_run[1]-format", _term("mass spectrometer file format")
    yield "ms_run[1]-location", f"file:{quote(run.spectra_file, safe='')}"
    yield "ms_run[1]-id_format", f"[MS, {ids.accession}, {ids.name}, ]"


def _proteins(run: StoredRun, source: tuple[str, ...]) -> Iterator[tuple[Any, ...]]:
    for group in run.found.groups():
        names = text_cell(group.proteins[0]), text_cell(group.description), None, None
        evidence = round(group.coverage, 4), group.spectra, len(group.peptides), group.unique_peptides
        others = text_cell(",".join(group.proteins[1:]))
        yield *names, *source, group.q_value, others, None, *evidence, group.decoy, group.accepted, group.contaminant


def _psms(file: TextIO, run: StoredRun, source: tuple[str, ...], ids: SpectrumIds) -> None:
    found, numbers = run.found, count(1)
    for psm, hits in found.hits():
        for hit, number in zip(hits, numbers, strict=False):
            rank, match, verdict, names = hit
            modifications = ",".join(f"{at}-{_accession(mass)}" for at, mass in placed(match.proforma, found.settings))
            scores = verdict.q_value, match.xcorr, match.evalue
            ion = match.charge, psm.precursor_mz, mz_of(match.mass_da, match.charge)
            spectrum = psm.rt_s, *ion, text_cell(f"ms_run[1]:{ids.of(psm)}")
            mark = found.marks.get(psm.seq) if rank == 1 else None
            optional = match.decoy, verdict.accepted, match.proforma, sites_text(match), mark
            for name in names:
                start, end, before, after = found.place(match.peptide, name) or (None,) * 4
                peptide = match.peptide, number, text_cell(name), len(match.proteins) == 1
                row = *peptide, *source, *scores, modifications, *spectrum, before, after, start, end, *optional
                _lines(file, "PSM", [row])
            if hit.more_proteins:
                _lines(file, "COM", [[f"The proteins of PSM {number}: {hit.more_proteins}"]])


def _accession(mass_da: float) -> str:
    known = unimod_of(mass_da)
    return f"UNIMOD:{known.accession}" if known else f"CHEMMOD:{mass_da:+.6f}"


def _term(name: str, value: str = "") -> str:
    return f"[MS, {TERMS[name]}, {name}, {value}]"


def _lines(file: TextIO, prefix: str, rows: Iterable[Iterable[Any]]) -> None:
    for row in rows:
        file.write("\t".join([prefix, *map(_cell, row)]) + "\n")


def _cell(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "null"
    return f"{value:d}" if isinstance(value, int) else f"{value:.10g}".replace("inf", "INF")
