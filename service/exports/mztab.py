"""mzTab 1.0, a summary of identifications: the protein groups, and every best match once for each of its proteins."""

import re
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, TextIO

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.unimod import Unimod
from pepstream.engine.text.wording import setting_text
from pepstream.service.exports.amounts import AmountColumn, hit_amounts, protein_amounts, scan_amount_names
from pepstream.service.exports.identifications import sites_text
from pepstream.service.exports.modified import placed, searched
from pepstream.service.exports.output import text_cell
from pepstream.service.exports.subject import Subject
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
    *("opt_global_proforma", "opt_global_sites", "opt_global_mark", "opt_global_rank"),
)


def write(run: Subject, file: TextIO) -> None:
    database = text_cell(", ".join(run.databases))
    source = database, run.fasta_digest[:12], _term("custom unreleased software tool", "pepstream")
    _lines(file, "MTD", _metadata(run))
    _lines(file, "COM", ([text_cell(each.doubt)] for each in run.references if each.doubt))
    if run.found.groups():
        amounts = _amount_columns(run)
        _lines(file, "COM", ([text_cell(f"{name} is of {each.name}")] for name, each in amounts.items()))
        file.write("\n")
        # The counts are over all files, so only a single one can have them under its name.
        one = len(run.references) == 1
        header = [name if one else re.sub(r"(.+)_ms_run.*", r"opt_global_\1", name) for name in _PROTEIN_COLUMNS]
        _lines(file, "PRH", [[*header, *amounts]])
        rows = zip(_proteins(run, source), *(each.values for each in amounts.values()), strict=True)
        _lines(file, "PRT", ([*row, *values] for row, *values in rows))
    file.write("\n")
    measured = [*scan_amount_names(run.found), "precursor_area"]
    _lines(file, "PSH", [[*_PSM_COLUMNS, *(f"opt_global_{name}" for name in measured)]])
    _psms(file, run, source, measured)


def _amount_columns(run: Subject) -> dict[str, AmountColumn]:
    """Those with a value. A column's name cannot hold every run's, so the runs are numbered."""
    numbers = {name: number for number, name in enumerate(run.runs, 1)}
    return {
        f"opt_global_{f'reporter_{each.channel}' if each.channel else 'area'}_run{numbers[each.run]}": each
        for each in protein_amounts(run.found)
        if any(value is not None for value in each.values)
    }


def _metadata(run: Subject) -> Iterator[tuple[str, str]]:
    settings = run.found.settings
    yield from {"mzTab-version": "1.0.0", "mzTab-mode": "Summary", "mzTab-type": "Identification"}.items()
    yield "title", text_cell(run.name)
    yield "description", text_cell(f"Run {run.name}, searched against {', '.join(run.databases)}")
    yield "software[1]", _term("custom unreleased software tool", f"pepstream {run.release}")
    for n, (key, value) in enumerate(run.settings.items(), 1):
        yield f"software[1]-setting[{n}]", f"{key} = {setting_text(value)}"
    yield "protein_search_engine_score[1]", _term("protein group-level q-value")
    for n, name in enumerate(_PSM_SCORES, 1):
        yield f"psm_search_engine_score[{n}]", _term(name)
    yield "false_discovery_rate", _term("PSM:FDR threshold", f"{settings.fdr:g}")
    for kind in ("fixed", "variable"):
        modifications = [each for each in searched(settings) if each.fixed == (kind == "fixed")]
        if not modifications:
            yield f"{kind}_mod[1]", _term(f"No {kind} modifications searched")
        for n, each in enumerate(modifications, 1):
            known, accession = each.unimod, _accession(each.mass_da, each.unimod)
            yield (
                f"{kind}_mod[{n}]",
                f"[{accession.split(':')[0]}, {accession}, {known.name if known else accession}, ]",
            )
            yield f"{kind}_mod[{n}]-site", each.residue or _POSITIONS[each.terminus].split()[-1]
            yield f"{kind}_mod[{n}]-position", _POSITIONS[each.terminus]
    for spectra in run.references:
        key = f"ms_run[{spectra.number}]"
        yield f"{key}-format", _term(spectra.format or "mass spectrometer file format")
        yield f"{key}-location", text_cell(spectra.url or "")
        yield f"{key}-id_format", _term(spectra.id_format)


def _proteins(run: Subject, source: tuple[str, ...]) -> Iterator[tuple[Any, ...]]:
    for group in run.found.groups():
        names = text_cell(group.proteins[0]), text_cell(group.description), None, None
        evidence = round(group.coverage, 4), group.spectra, len(group.peptides), group.unique_peptides
        others = text_cell(",".join(group.proteins[1:]))
        yield *names, *source, group.q_value, others, None, *evidence, group.decoy, group.accepted, group.contaminant


def _psms(file: TextIO, run: Subject, source: tuple[str, ...], measured: list[str]) -> None:
    found, numbers = run.found, count(1)
    for psm, hits in found.hits():
        spectra = run.references.of(psm)
        for hit, number in zip(hits, numbers, strict=False):
            rank, match, verdict, names, _ = hit
            modifications = ",".join(
                f"{at}-{_accession(mass_da, known)}" for at, mass_da, known in placed(match.proforma, found.settings)
            )
            scores = verdict.q_value, match.xcorr, match.evalue
            ion = match.charge, hit.precursor_mz, mz_of(match.mass_da, match.charge)
            spectrum = psm.rt_s, *ion, text_cell(f"ms_run[{spectra.number}]:{spectra.id_of(psm)}")
            mark = psm.mark if rank == 1 else None
            amounts = map(hit_amounts(found, psm, hit).get, measured)
            optional = match.decoy, verdict.accepted, match.proforma, sites_text(match), mark, rank, *amounts
            for name in names:
                start, end, before, after = found.place(match.peptide, name) or (None,) * 4
                peptide = match.peptide, number, text_cell(name), len(match.proteins) == 1
                row = *peptide, *source, *scores, modifications, *spectrum, before, after, start, end, *optional
                _lines(file, "PSM", [row])
            if hit.more_proteins:
                _lines(file, "COM", [[f"The proteins of PSM {number}: {hit.more_proteins}"]])


def _accession(mass_da: float, known: Unimod | None) -> str:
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
