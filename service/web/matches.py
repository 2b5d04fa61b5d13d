"""Answers about matches: the summary table, and one scan in full."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pepstream.engine.chemistry.masses import PROTON_DA, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError
from pepstream.engine.results import DECOY_PREFIX, Match, Result, Verdict, further_matches
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.correlogram import correlogram
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.annotation import Annotation
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.spectra.sp import sp
from pepstream.service.exports.output import text_cell
from pepstream.service.store.browse import scans_with_second
from pepstream.service.store.psms import PSM_COLUMNS, PsmQuery
from pepstream.service.store.quantities import QUANTITIES
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.web.amounts import quantities_of, scan_amounts
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.precursor import in_ms1
from pepstream.service.web.proteins import protein_mass_da

_SHOW: dict[str, dict[str, Any]] = {
    "accepted": {"accepted": True},
    "rejected": {"accepted": False, "decoy": False},
    "decoys": {"decoy": True},
    "all": {},
}


def matches(store: Store, args: Arguments) -> dict[str, Any]:
    """A page of the summary table."""
    run, (offset, limit) = args["run"], args.page()
    page = store.psms(run, replace(_query(args), offset=offset, limit=limit))
    info = store.run(run)
    settings = Settings.parse(info.settings)
    peptide = args.get("peptide") if settings.chimeric is not False else None
    return {
        "total": page.total,
        "seconds": scans_with_second(store, run, peptide) if peptide else [],
        "rows": [{**row, **_worked_out(store, info, row["seq"], settings)} for row in page.rows],
    }


def matches_tsv(store: Store, args: Arguments) -> str:
    """Every row that passes the table's filters, in its order."""
    rows = [PSM_COLUMNS, *(row.values() for row in store.psms(args["run"], _query(args)).rows)]
    return "".join("\t".join(map(_cell, row)) + "\n" for row in rows)


def mark(store: Store, args: Arguments) -> dict[str, Any]:
    store.set_mark(args["run"], args.number("seq", int) or 0, args.get("mark"), args.get("proforma"))
    return {"mark": args.get("mark")}


def scan(store: Store, args: Arguments) -> dict[str, Any]:
    """A scan with every peptide proposed for it, and the annotation of the one that `proforma` names, or the best.

    What takes long is asked for apart, by `view`: its ions in "ms1", and its "amounts" if the run has none stored.
    """
    run, seq = args["run"], args.number("seq", int) or 0
    result = _result(store, run, seq)
    spectrum, match = result.scan, result.match
    info, chain = store.run(run), [match, *further_matches(match)] if match else []
    view = args.choice("view", "spectrum", "ms1", "amounts")
    if view == "ms1":
        return in_ms1(store, run, spectrum, chain)
    amounts = None
    if view == "amounts" or store.has_attachment(run, QUANTITIES):
        amounts = scan_amounts(quantities_of(store, info), seq, chain)
    if view == "amounts":
        return {"amounts": amounts}
    settings = Settings.parse(info.settings)
    scoring = Scoring.choose(settings, spectrum)
    verdict = store.verdict(run, seq) or result.verdict
    findings = [finding for finding in store.findings(run) if finding["seq"] == seq]
    candidates = _candidates(spectrum, match, settings, info) if match else []
    peptides = list(_peptides(spectrum, chain, verdict, settings))
    proposed = [*candidates, *peptides[1:], *findings]
    asked = [each for each in proposed if args.get("proforma") == each["proforma"]]
    shown = next(iter(asked or proposed), None)
    return {
        **{key: getattr(spectrum, key) for key in ("level", "number", "id", "rt_s", "injection_ms", "activation")},
        "seq": seq,
        "precursor": spectrum.precursor and asdict(spectrum.precursor),
        "mz": spectrum.mz.round(5).tolist(),
        "intensity": [float(f"{height:.4g}") for height in spectrum.intensity.tolist()],
        "skipped": result.skipped,
        "search_ms": result.search_ms,
        "scoring": str(scoring),
        "match": match and _match(match, verdict),
        "accepted_live": result.identified,
        "mark": store.marks(run).get(seq),
        "candidates": candidates,
        "second": peptides[1] if len(peptides) > 1 else None,
        "peptides": peptides,
        "amounts": amounts,
        "findings": findings,
        "shown": _annotated(spectrum, shown["proforma"], shown["charge"], settings) if shown else None,
    }


def _cell(value: object) -> str:
    if isinstance(value, int | float):
        return str(+value)  # a truth becomes 0 or 1
    return text_cell(";".join(value) if isinstance(value, list) else str(value or ""))


def _query(args: Arguments) -> PsmQuery:
    return PsmQuery(
        sort=args.get("sort") or "seq",
        descending=args.choice("order", "up", "down") == "down",
        limit=None,
        charge=args.number("charge", int),
        min_xcorr=args.number("xcorr", float),
        peptide=args.get("peptide"),
        protein=args.get("protein"),
        mark=args.get("mark"),
        search=args.get("search"),
        **_SHOW[args.choice("show", *_SHOW)],
    )


def _result(store: Store, run: str, seq: int) -> Result:
    """With the peaks as they were searched."""
    if (result := store.result(run, seq)) is None:
        raise InputError(f"run {run!r} has no stored scan with seq {seq}")
    if result.scan.profile:
        mz, intensity = centroid(result.scan.mz, result.scan.intensity)
        result.scan = replace(result.scan, mz=mz, intensity=intensity, profile=False)
    return result


def _worked_out(store: Store, info: RunInfo, seq: int, settings: Settings) -> dict[str, Any]:
    """The columns that are not stored, and so are worked out only for the rows in view."""
    result = store.result(info.name, seq, peaks=not info.peaks_removed)
    if not (result and result.match):
        return {}
    protein = store.protein(info.name, result.match.proteins[0].removeprefix(DECOY_PREFIX))
    columns = {"mh_da": result.match.mass_da + PROTON_DA, "protein_da": protein and protein_mass_da(protein.sequence)}
    if info.peaks_removed:
        return columns
    best = _candidates(result.scan, result.match, settings, info)[0]
    return columns | {key: best[key] for key in ("matched", "predicted", "sp", "sp_rank")}


def _candidates(spectrum: Scan, match: Match, settings: Settings, info: RunInfo) -> list[dict[str, Any]]:
    """The search keeps Sp for its best match only. The others' is worked out here, in the same way."""
    stored_sp = dict(zip(info.feature_names, match.features.tolist(), strict=False)).get("sp")
    rows: list[dict[str, Any]] = []
    for proforma, xcorr, protein in match.ranking or [(match.proforma, match.xcorr, match.proteins[0])]:
        peptide = Peptide.parse(proforma)
        # A scan without a charge was tried with several, so a candidate's own follows from its mass.
        precursor_mz = spectrum.precursor.mz if spectrum.precursor else mz_of(match.mass_da, match.charge)
        charge = max(1, round(peptide.mass_da / (precursor_mz - PROTON_DA)))
        annotation = _annotation(spectrum, peptide, charge, settings)
        rows.append(
            {
                "proforma": proforma,
                "charge": charge,
                "proteins": [protein] if rows else match.proteins,
                "mh_da": peptide.mass_da + PROTON_DA,
                "xcorr": xcorr,
                "cn": xcorr / match.xcorr if match.xcorr > 0 else None,
                "matched": annotation.matched,
                "predicted": annotation.predicted,
                "sp": _sp(spectrum, peptide, charge, settings) if rows or stored_sp is None else stored_sp,
            }
        )
    return [{**row, "sp_rank": 1 + sum(other["sp"] > row["sp"] for other in rows)} for row in rows]


def _sp(spectrum: Scan, peptide: Peptide, charge: int, settings: Settings) -> float:
    if settings.scoring == "sequest-1994":
        from pepstream.engine.methods.sequest.search import sp_1994  # loads kernels that other runs do not need

        return sp_1994(spectrum, peptide.sequence, charge, settings)
    scoring = Scoring.choose(settings, spectrum)
    return sp(spectrum, peptide, charge, scoring.bin_width, scoring.ions)


def _match(match: Match, verdict: Verdict | None) -> dict[str, Any]:
    keys = ("peptide", "proforma", "charge", "proteins", "decoy", "xcorr", "delta_cn", "evalue", "ppm", "isotope")
    return {
        **{key: getattr(match, key) for key in (*keys, "candidates", "sites")},
        **{key: getattr(verdict, key, None) for key in ("score", "q_value", "accepted", "rule")},
    }


def _peptides(
    spectrum: Scan, chain: Sequence[Match], verdict: Verdict | None, settings: Settings
) -> Iterator[dict[str, Any]]:
    """A scan's first match and its further ones, each with the backbone ions that no better one explains."""
    taken: set[int] = set()
    for place, match in enumerate(chain):
        labels = _annotation(spectrum, Peptide.parse(match.proforma), match.charge, settings).labels()
        own = [ion for ion in labels if not ion.get("minor") and ion["peak"] not in taken]
        taken.update(ion["peak"] for ion in own)
        yield {**_match(match, verdict), "measured": not place or match.measured, "labels": own}
        verdict = verdict and verdict.second


def _annotation(spectrum: Scan, peptide: Peptide, charge: int, settings: Settings) -> Annotation:
    scoring = Scoring.choose(settings, spectrum)
    return Annotation(spectrum, peptide, charge, scoring.ions, scoring.tolerance_mz, searched=settings.variable_mod)


def _annotated(spectrum: Scan, proforma: str, charge: int, settings: Settings) -> dict[str, Any]:
    peptide = Peptide.parse(proforma)
    annotation = _annotation(spectrum, peptide, charge, settings)
    lags, values = correlogram(spectrum, peptide, charge, Scoring.choose(settings, spectrum))
    return {
        "proforma": proforma,
        "charge": charge,
        "peptide": asdict(peptide),
        "tolerance_mz": annotation.tolerance_mz,
        "ladders": [
            {**vars(ladder), "mz": ladder.mz.round(4).tolist(), "peaks": ladder.peaks.tolist()}
            for ladder in annotation.ladders
        ],
        "labels": annotation.labels(),
        "correlogram": [lags.tolist(), np.round(values.astype(float), 4).tolist()],
    }
