"""mzTab 1.0, a summary: the design, the protein groups with their amounts, and each match for each of its proteins.

An assay is a column of the amounts, and a study variable is a condition.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import count
from operator import itemgetter
from typing import Any, TextIO

import numpy as np

from pepstream.engine.across_runs.amounts import Amounts
from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.unimod import Unimod
from pepstream.engine.text.wording import setting_text
from pepstream.service.exports.amounts import hit_amounts, scan_amount_names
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
    quantified = bool((run.found.amounts.proteins > 0).any())
    _lines(file, "MTD", _metadata(run, quantified))
    _lines(file, "MTD", _design(run) if quantified else ())
    _lines(file, "COM", ([text_cell(each.doubt)] for each in run.references if each.doubt))
    if run.found.groups():
        amounts = dict(_amount_columns(run.found.amounts)) if quantified else {}
        file.write("\n")
        # The counts are over all files, so only a single one can have them under its name.
        one = len(run.references) == 1
        header = [name if one else re.sub(r"(.+)_ms_run.*", r"opt_global_\1", name) for name in _PROTEIN_COLUMNS]
        header += amounts
        in_order = itemgetter(*sorted(range(len(header)), key=lambda place: header[place].startswith("opt_")))
        _lines(file, "PRH", [in_order(header)])
        rows = zip(_proteins(run, source), *amounts.values(), strict=True)
        _lines(file, "PRT", (in_order([*row, *values]) for row, *values in rows))
    file.write("\n")
    measured = [*scan_amount_names(run.found), "precursor_area"]
    _lines(file, "PSH", [[*_PSM_COLUMNS, *(f"opt_global_{name}" for name in measured)]])
    _psms(file, run, source, measured)


def _study_variables(amounts: Amounts) -> dict[str, list[int]]:
    """The places of each one's columns. A sample without a condition is a study variable by itself."""
    places: dict[str, list[int]] = {}
    for place, column in enumerate(amounts.columns):
        places.setdefault(column.condition or column.sample or column.name, []).append(place)
    return places


def _design(run: Subject) -> Iterator[tuple[str, str]]:
    amounts, label = run.found.amounts, run.found.amounts.label
    yield "quantification_method", _term(f"{'isobaric label' if label else 'LC-MS label-free'} quantitation analysis")
    yield "protein-quantification_unit", "[PRIDE, PRIDE:0000393, Relative quantification unit, ]"
    samples: dict[str, int] = {}
    refs = [samples.setdefault(each.sample or each.name, len(samples) + 1) for each in amounts.columns]
    for name, number in samples.items():
        yield f"sample[{number}]-description", text_cell(name)
    reagent = "label free sample" if not label else "TMT reagent" if "TMT" in label.name else "iTRAQ reagent"
    for n, (column, sample) in enumerate(zip(amounts.columns, refs, strict=True), 1):
        files = (f"ms_run[{each.number}]" for each in run.references if each.run in column.runs)
        yield f"assay[{n}]-quantification_reagent", _term(reagent, column.channel or "")
        yield f"assay[{n}]-sample_ref", f"sample[{sample}]"
        yield f"assay[{n}]-ms_run_ref", ",".join(files)
    for n, (name, places) in enumerate(_study_variables(amounts).items(), 1):
        yield f"study_variable[{n}]-assay_refs", ",".join(f"assay[{place + 1}]" for place in places)
        yield f"study_variable[{n}]-description", text_cell(name)


def _amount_columns(amounts: Amounts) -> Iterator[tuple[str, Doubles]]:
    for n, values in enumerate(amounts.proteins.T, 1):
        yield f"protein_abundance_assay[{n}]", values
    for n, places in enumerate(_study_variables(amounts).values(), 1):
        values = amounts.proteins[:, places]
        counts = np.count_nonzero(~np.isnan(values), axis=1)
        mean = np.nansum(values, axis=1) / np.where(counts, counts, np.nan)
        variance = np.nansum((values - mean[:, None]) ** 2, axis=1) / np.where(counts > 1, counts - 1, np.nan)
        yield f"protein_abundance_study_variable[{n}]", mean
        yield f"protein_abundance_stdev_study_variable[{n}]", np.sqrt(variance)
        yield f"protein_abundance_std_error_study_variable[{n}]", np.sqrt(variance / np.maximum(counts, 1))
    for n, counts in enumerate(amounts.transferred.T if amounts.transferred.any() else (), 1):
        yield f"opt_assay[{n}]_transferred", counts


def _metadata(run: Subject, quantified: bool) -> Iterator[tuple[str, str]]:
    settings = run.found.settings
    yield from {"mzTab-version": "1.0.0", "mzTab-mode": "Summary"}.items()
    yield "mzTab-type", "Quantification" if quantified else "Identification"
    yield "title", text_cell(run.name)
    yield (
        "description",
        text_cell(f"Run{'s' * (len(run.runs) > 1)} {run.name}, searched against {', '.join(run.databases)}"),
    )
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
    return f"{value:d}" if isinstance(value, int) else f"{value:.10g}".replace("inf", "INF").replace("nan", "null")
