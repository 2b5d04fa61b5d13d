"""One scan in full: the peptides proposed for it, and how one of them explains its peaks."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from itertools import combinations, islice, product
from typing import Any

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, mz_of
from pepstream.engine.chemistry.modifications import Modification
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError
from pepstream.engine.results import Match, Verdict, further_matches
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.correlogram import correlogram
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.annotation import Annotation
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.spectra.residual import blind_window, residual
from pepstream.engine.spectra.sp import sp
from pepstream.service.store.browse import stored_proteins
from pepstream.service.store.quantities import QUANTITIES
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.web.amounts import quantities_of, scan_amounts
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.findings import finding_rows
from pepstream.service.web.precursor import in_ms1

_MOST_ORDERS = 32  # tried for a further match


def scan(store: Store, args: Arguments) -> dict[str, Any]:
    """A scan with every peptide proposed for it, and the annotation of the one that `proforma` names, or the best.

    What takes long is asked for apart, by `view`: its ions in "ms1", and its "amounts" if the run has none stored.
    """
    run, seq = args["run"], args.number("seq", int) or 0
    if (result := store.result(run, seq)) is None:
        raise InputError(f"run {run!r} has no stored scan with seq {seq}")
    info, match = store.run(run), result.match
    settings = Settings.parse(info.settings)
    spectrum, chain = as_searched(result.scan, settings), [match, *further_matches(match)] if match else []
    view = args.choice("view", "spectrum", "ms1", "amounts")
    if view == "ms1":
        return in_ms1(store, run, spectrum, chain, settings.precursor_offset_ppm)
    amounts = None
    if view == "amounts" or store.has_attachment(run, QUANTITIES):
        amounts = scan_amounts(quantities_of(store, info), seq, chain)
    if view == "amounts":
        return {"amounts": amounts}
    scoring = Scoring.choose(settings, spectrum)
    verdict = store.verdict(run, seq) or result.verdict
    findings = finding_rows(store, run, seq)
    ranked = candidates(spectrum, match, settings, info) if match else []
    stored = stored_proteins(store, run, (row["proteins"][0] for row in ranked))
    peptides = list(_peptides(spectrum, chain, verdict, settings))
    roles = {"best": ranked[:1], "further": peptides[1:], "finding": findings, "candidate": ranked[1:]}
    proposed = [(role, each) for role, rows in roles.items() for each in rows]
    asked = [(role, each) for role, each in proposed if args.get("proforma") == each["proforma"]]
    shown = next(iter(asked or proposed), None)
    marked = [each for each in store.named_marks(run) if each.seq == seq]
    return {
        **{key: getattr(spectrum, key) for key in ("level", "number", "id", "rt_s", "injection_ms", "activation")},
        "seq": seq,
        "precursor": spectrum.precursor and asdict(spectrum.precursor),
        "mz": spectrum.mz.round(5).tolist(),
        "intensity": [float(f"{height:.4g}") for height in spectrum.intensity.tolist()],
        "skipped": result.skipped,
        "search_ms": result.search_ms,
        "offset_ppm": settings.fragment_offset_ppm,
        "scoring": str(scoring),
        "match": match and _match(match, verdict),
        "accepted_live": result.identified,
        "mark": store.marks(run).get(seq),
        "earlier_marks": [each._asdict() for each in marked if not match or each.proforma != match.proforma],
        "candidates": [{**row, "has_page": row["proteins"][0] in stored} for row in ranked],
        "peptides": peptides,
        "amounts": amounts,
        "findings": findings,
        "shown": shown and _annotated(spectrum, *shown, chain, settings),
    }


def as_searched(spectrum: Scan, settings: Settings) -> Scan:
    """With the peaks that the search saw: centroided, and less the offset that the settings name."""
    if spectrum.profile:
        mz, intensity = centroid(spectrum.mz, spectrum.intensity)
        spectrum = replace(spectrum, mz=mz, intensity=intensity, profile=False)
    return replace(spectrum, mz=spectrum.mz / (1 + 1e-6 * settings.fragment_offset_ppm))


def candidates(
    spectrum: Scan, match: Match, settings: Settings, info: RunInfo, annotated: int | None = None
) -> list[dict[str, Any]]:
    """Best first. With `annotated`, only so many have their ions counted.

    The search keeps Sp for its best match only. The others' is worked out here, in the same way.
    """
    stored_sp = dict(zip(info.feature_names, match.features.tolist(), strict=False)).get("sp")
    rows: list[dict[str, Any]] = []
    for proforma, xcorr, protein in match.ranking or [(match.proforma, match.xcorr, match.proteins[0])]:
        peptide = _as_scored(proforma, settings)
        # A scan without a charge was tried with several, so a candidate's own follows from its mass.
        precursor_mz = spectrum.precursor.mz if spectrum.precursor else mz_of(match.mass_da, match.charge)
        charge = max(1, round(peptide.mass_da / (precursor_mz - PROTON_DA))) if rows else match.charge
        counted = annotated is None or len(rows) < annotated
        annotation = _annotation(spectrum, peptide, charge, settings) if counted else None
        rows.append(
            {
                "proforma": proforma,
                "charge": charge,
                "proteins": [protein] if rows else match.proteins,
                "mh_da": peptide.mass_da + PROTON_DA,
                "xcorr": xcorr,
                "cn": xcorr / match.xcorr if match.xcorr > 0 else None,
                "matched": annotation and annotation.matched,
                "predicted": annotation and annotation.predicted,
                "sp": _sp(spectrum, peptide, charge, settings) if rows or stored_sp is None else stored_sp,
            }
        )
    return [{**row, "sp_rank": 1 + sum(other["sp"] > row["sp"] for other in rows)} for row in rows]


def _as_scored(proforma: str, settings: Settings) -> Peptide:
    """ProForma has four decimals, which can move an ion into the next bin. This has the settings' own masses."""
    peptide, exact = Peptide.parse(proforma), _exact_shifts_da(settings.fixed_mod, settings.variable_mod)
    nterm_da, cterm_da, *shifts_da = (
        exact.get(each, each) for each in (peptide.nterm_da, peptide.cterm_da, *peptide.shifts_da)
    )
    return Peptide(peptide.sequence, tuple(shifts_da), nterm_da, cterm_da)


@lru_cache(8)
def _exact_shifts_da(fixed: tuple[Modification, ...], variable: tuple[Modification, ...]) -> dict[float, float]:
    """What a site may carry, by its mass to four decimals."""
    sums = product(*([0.0, *(each.mass_da for each in kind)] for kind in (fixed, variable)))
    return {round(one + other, 4): one + other for one, other in sums}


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


def _annotated(
    spectrum: Scan, role: str, proposal: dict[str, Any], chain: Sequence[Match], settings: Settings
) -> dict[str, Any]:
    proforma, charge = proposal["proforma"], proposal["charge"]
    peptide, scoring = _as_scored(proforma, settings), Scoring.choose(settings, spectrum)
    annotation = _annotation(spectrum, peptide, charge, settings)
    if role == "further":
        lags, values = _further_correlogram(spectrum, chain, proforma, settings)
    else:
        lags, values = correlogram(spectrum, peptide, charge, scoring, settings.precursor_tol.da_at(peptide.mass_da))
    return {
        "proforma": proforma,
        "charge": charge,
        "role": role,
        "xcorr": proposal.get("xcorr"),
        "changed": proposal.get("changed", []),
        "peptide": asdict(peptide),
        "tolerance_mz": annotation.tolerance_mz,
        "ladders": [
            {**vars(ladder), "mz": ladder.mz.round(4).tolist(), "peaks": ladder.peaks.tolist()}
            for ladder in annotation.ladders
        ],
        "labels": annotation.labels(),
        "correlogram": [lags.tolist(), np.round(values.astype(float), 4).tolist()],
    }


def _further_correlogram(
    spectrum: Scan, chain: Sequence[Match], proforma: str, settings: Settings
) -> tuple[Ints, Doubles]:
    """A further match was scored on the peaks that the matches found before it left over.

    Those are mostly the better ones, but the order is not stored. So others are tried until the XCorr is the match's.
    """
    first, *further = chain
    place, match = next((place, each) for place, each in enumerate(further) if each.proforma == proforma)
    others = [each for each in further if each is not match]
    subsets = (subset for size in range(len(others) + 1) for subset in combinations(others, size))
    scoring, (centre_mz, half_mz) = Scoring.choose(settings, spectrum), blind_window(spectrum)
    if match.measured:
        centre_mz, half_mz = mz_of(match.mass_da + match.isotope * ISOTOPE_STEP_DA, match.charge), 0.0
    peptide, tried = _as_scored(proforma, settings), []
    for before in (others[:place], *islice(subsets, _MOST_ORDERS)):
        rest = replace(spectrum, precursor=Precursor(centre_mz, match.charge))
        for each in (first, *before):
            rest = residual(rest, each, scoring.ions, scoring.tolerance_mz)
        lags, values = correlogram(rest, peptide, match.charge, scoring, half_mz * match.charge)
        tried.append((abs(values[lags == 0][0] - values[lags != 0].mean() - match.xcorr), values))
        if tried[-1][0] < 1e-3:
            break
    return lags, min(tried, key=lambda each: each[0])[1]
