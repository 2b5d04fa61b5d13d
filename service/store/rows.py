"""The engine's values as rows of the store, and back. Columns are in the order of schema.py."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np

from pepstream.engine.confidence.inference import PeptideId, ProteinGroup
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import Decision, Match, Result, Verdict
from pepstream.engine.scan import Precursor, Scan, SourceFile
from pepstream.service.store.compression import Peaks

Row = tuple[Any, ...]
ProteinLists = Mapping[str, tuple[str, ...]]  # a run's long lists of proteins, by key

SCAN_COLUMNS = (
    "seq, level, scan, id, rt, precursor_mz, skipped, peptide, proforma, charge, proteins, decoy, xcorr, delta_cn, "
    "evalue, mass_da, ppm, score, q_value, accepted, rule"
)
FURTHER_COLUMNS = f"seq, place, {SCAN_COLUMNS.partition('skipped, ')[2]}"
DECISION_COLUMNS = (
    "n, seq, action, mz, charge, ppm, rt_start, rt_end, reason, peptide, protein, priority, notches, "
    "injection_ms, faims_v, ion_mobility, parent"
)
FILE_COLUMNS = "seq, key, name, format, location, acquired_at"
PROTEIN_COLUMNS = "name, description, contaminant, sequence, fasta"
VERDICT_COLUMNS = "seq, score, q_value, accepted, rule, second"
PEPTIDE_COLUMNS = "rank, peptide, proforma, proteins, decoy, score, q_value, accepted, rule, spectra, contaminant"
GROUP_COLUMNS = (
    "rank, proteins, peptides, unique_peptides, spectra, coverage, description, decoy, score, q_value, accepted, "
    "rule, contaminant"
)
_MZ, _FLOATS = np.dtype("<f8"), np.dtype("<f4")
_NO_PEAKS = np.frombuffer(b"", _MZ), np.frombuffer(b"", _FLOATS)
_LONGEST_LIST = 32  # of proteins in a scan's own row
_NO_MATCH, _NO_VERDICT = (None,) * 10, (None,) * 4


def to_json(value: Any) -> str:
    return json.dumps(value, default=_plain, skipkeys=True)


def scan_row(result: Result, lists: dict[str, str]) -> Row:
    """A long list of proteins is added to `lists`, and the row has its key. So it is with `details_of`."""
    scan, match, verdict = result.scan, result.match, result.verdict
    precursor_mz = scan.precursor.mz if scan.precursor else None
    return (
        (result.seq, scan.level, scan.number, scan.id, scan.rt_s, precursor_mz, result.skipped)
        + (_match_columns(match, lists) if match else _NO_MATCH)
        + (_verdict_columns(verdict) if verdict else _NO_VERDICT)
    )


def details_of(result: Result, lists: dict[str, str]) -> bytes:
    scan, match, verdict = result.scan, result.match, result.verdict
    details = _match_details(match, lists) if match else {}
    details["search_ms"] = result.search_ms
    if precursor := scan.precursor:
        details["precursor"] = _precursor_details(precursor)
    details["scan"] = scan.injection_ms, scan.analyzer, scan.activation, scan.faims_v, scan.ion_mobility, scan.profile
    details["origin"] = scan.file and file_row(scan.file)[0], scan.index, scan.polarity, scan.parent
    if scan.further_precursors:
        details["further"] = [(each.mz, *_precursor_details(each)) for each in scan.further_precursors]
    if scan.mobilities is not None:
        details["mobilities"] = len(scan.mobilities)
    if verdict and verdict.second:
        details["second_verdict"] = _verdict_chain(verdict.second)
    return _pack(details)


def further_rows(seq: int, packed: bytes) -> Iterator[Row]:
    """FURTHER_COLUMNS of each match in a scan's details, beside its best one."""
    details = _unpack(packed) if b"second" in packed else {}
    place, verdict = 0, details.get("second_verdict")
    while "second" in details:
        (columns, details), place = details["second"], place + 1
        yield seq, place, *columns, *(verdict[:4] if verdict else _NO_VERDICT)
        verdict = verdict[4] if verdict and len(verdict) > 4 else None


@lru_cache(256)
def file_row(file: SourceFile) -> Row:
    """Without its seq. The key is a digest, so a file keeps it when its run is resumed."""
    columns = file.name, file.format, file.location, file.acquired_at
    return int.from_bytes(hashlib.blake2b(ascii(columns).encode(), digest_size=7).digest()), *columns


def peaks_of(scan: Scan) -> Peaks:
    """Mobilities follow the intensities, so they are compressed and removed with them."""
    floats = np.asarray(scan.intensity, _FLOATS).tobytes()
    if scan.mobilities is not None:
        floats += np.asarray(scan.mobilities, _FLOATS).tobytes()
    return np.asarray(scan.mz, _MZ).tobytes(), floats


def result_from(
    row: Row, packed: bytes, peaks: Peaks | None, lists: ProteinLists, files: Mapping[int, SourceFile]
) -> Result:
    """From SCAN_COLUMNS and the packed details."""
    seq, level, number, native_id, rt_s, precursor_mz, skipped = row[:7]
    details = _unpack(packed)
    precursor = Precursor(precursor_mz, *details["precursor"][:4]) if "precursor" in details else None
    mz, intensity = (np.frombuffer(peaks[0], _MZ), np.frombuffer(peaks[1], _FLOATS)) if peaks else _NO_PEAKS
    scan = Scan(level, mz, intensity, precursor, number, native_id, rt_s, *details["scan"][:6])
    if "origin" in details:
        key, scan.index, scan.polarity, scan.parent = details["origin"][:4]
        scan.file = None if key is None else files[key]
    if "further" in details:
        scan.further_precursors = tuple(Precursor(*each[:5]) for each in details["further"])
    if peaks and "mobilities" in details:
        scan.intensity, scan.mobilities = np.split(intensity, [intensity.size - details["mobilities"]])
    match = None if row[7] is None else _match_from(row[7:17], details, lists)
    verdict = None if row[20] is None else _verdict_from((*row[17:21], details.get("second_verdict")))
    return Result(seq, scan, match, verdict, skipped, details["search_ms"])


def verdict_row(seq: int, verdict: Verdict) -> Row:
    return seq, *_verdict_columns(verdict), _pack(_verdict_chain(verdict.second)) if verdict.second else None


def verdict_from(row: Row) -> tuple[int, Verdict]:
    return row[0], _verdict_from((*row[1:5], row[5] and _unpack(row[5])))


def decision_row(decision: Decision, seq: int | None) -> Row:
    d = decision
    notches = " ".join(str(float(mz)) for mz in d.notches) if d.notches else ""
    where = d.mz, d.charge, d.ppm, d.rt_start_s, d.rt_end_s
    how = d.injection_ms, d.faims_v, d.ion_mobility, d.parent
    return d.n, seq, d.action, *where, d.reason, d.peptide, d.protein, d.priority, notches, *how


def decision_from(row: Row) -> Decision:
    n, _, action, mz, charge, ppm, rt_start_s, rt_end_s, reason, peptide, protein, priority, notches, *how = row
    notches = tuple(map(float, notches.split()))
    return Decision(action, mz, charge, ppm, rt_start_s, rt_end_s, reason, peptide, protein, priority, notches, n, *how)


def protein_row(protein: Protein) -> Row:
    return protein.name, protein.description, int(protein.contaminant), protein.sequence, protein.database


def protein_from(row: Row) -> Protein:
    name, description, contaminant, sequence, database = row
    return Protein(name, description, sequence, bool(contaminant), database)


def peptide_row(rank: int, p: PeptideId) -> Row:
    verdict = p.score, p.q_value, p.accepted, p.rule
    return rank, p.peptide, p.proforma, " ".join(p.proteins), p.decoy, *verdict, p.spectra, p.contaminant


def peptide_from(row: Row) -> PeptideId:
    _, peptide, proforma, proteins, decoy, score, q_value, accepted, rule, spectra, contaminant = row
    names = tuple(proteins.split(" "))
    return PeptideId(
        peptide, proforma, names, bool(decoy), score, q_value, bool(accepted), rule, spectra, bool(contaminant)
    )


def group_row(rank: int, g: ProteinGroup) -> Row:
    evidence = " ".join(g.peptides), g.unique_peptides, g.spectra, g.coverage
    verdict = g.score, g.q_value, g.accepted, g.rule
    return rank, " ".join(g.proteins), *evidence, g.description, g.decoy, *verdict, g.contaminant


def group_from(row: Row) -> ProteinGroup:
    _, proteins, peptides, unique, spectra, coverage, description, decoy, score, q_value, accepted, rule, foreign = row
    evidence = tuple(peptides.split()), unique, spectra, coverage
    verdict = score, q_value, bool(accepted), rule
    return ProteinGroup(tuple(proteins.split(" ")), *evidence, description, bool(decoy), *verdict, bool(foreign))


def _precursor_details(precursor: Precursor) -> Row:
    return precursor.charge, precursor.intensity, precursor.isolation, precursor.possible_charges


def _match_columns(m: Match, lists: dict[str, str]) -> Row:
    proteins = " ".join(m.proteins)
    if len(m.proteins) > _LONGEST_LIST:
        key = f" {hashlib.sha256(proteins.encode(errors='replace')).hexdigest()[:32]}"
        lists[key], proteins = proteins, key
    # sqlite3 binds exact ints and floats at once, but looks for an adapter for any other type, bool included.
    scores = float(m.xcorr), float(m.delta_cn), float(m.evalue), float(m.mass_da), float(m.ppm)
    return (m.peptide, m.proforma, int(m.charge), proteins, int(m.decoy), *scores)


def _match_details(match: Match, lists: dict[str, str]) -> dict[str, Any]:
    details: dict[str, Any] = {
        "match": (match.isotope, match.missed_cleavages, match.candidates),
        "features": np.asarray(match.features, _FLOATS).tobytes(),
        "ranking": match.ranking,
    }
    if match.sites:
        details["sites"] = match.sites
    if match.second:
        details["second"] = _match_columns(match.second, lists), _match_details(match.second, lists)
    return details


def _match_from(columns: Row, details: dict[str, Any], lists: ProteinLists) -> Match:
    peptide, proforma, charge, proteins, decoy, xcorr, delta_cn, evalue, mass_da, ppm = columns
    isotope, missed_cleavages, candidates = details["match"][:3]
    return Match(
        peptide,
        proforma,
        charge,
        lists[proteins] if proteins[:1] == " " else tuple(proteins.split(" ")),
        bool(decoy),
        xcorr,
        delta_cn,
        evalue,
        mass_da,
        ppm,
        isotope,
        missed_cleavages,
        candidates,
        np.frombuffer(details["features"], _FLOATS),
        details["ranking"],
        details.get("sites", ()),
        _match_from(details["second"][0], details["second"][1], lists) if "second" in details else None,
    )


def _verdict_columns(verdict: Verdict) -> Row:
    return float(verdict.score), float(verdict.q_value), int(verdict.accepted), verdict.rule


def _verdict_chain(verdict: Verdict) -> Row:
    """Its columns, and then in the same form the verdict on the next peptide, if there is one."""
    return _verdict_columns(verdict) + ((_verdict_chain(verdict.second),) if verdict.second else ())


def _verdict_from(chain: Sequence[Any]) -> Verdict:
    second = _verdict_from(chain[4]) if len(chain) > 4 and chain[4] else None
    return Verdict(chain[0], chain[1], bool(chain[2]), chain[3], second)


def _pack(value: Any) -> bytes:
    return msgpack.packb(value, default=_plain, unicode_errors="surrogateescape")


def _unpack(packed: bytes) -> Any:
    return msgpack.unpackb(packed, use_list=False, unicode_errors="surrogateescape")


def _plain(value: Any) -> Any:
    """What JSON and msgpack do not know. A client's metadata may hold anything, so the last resort is its text."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return str(value)
