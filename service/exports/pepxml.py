"""pepXML 1.22: every match, decoys too."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import count, groupby
from typing import TextIO

from pepstream.engine.chemistry.masses import AVERAGE_RESIDUE_DA, HYDROGEN_DA, RESIDUE_DA, WATER_DA, mass_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.chemistry.unimod import unimod_at
from pepstream.engine.database.translate import Locus
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import setting_text
from pepstream.service.exports.amounts import hit_amounts
from pepstream.service.exports.identifications import FinalResults, Hit, ScanMatch, sites_text
from pepstream.service.exports.modified import Searched, searched
from pepstream.service.exports.output import Xml
from pepstream.service.exports.references import Spectra
from pepstream.service.exports.subject import Subject

# The schema lists the engines that it allows. Ours is not there, and its XCorr and E-value are read as Comet's are.
_ENGINE = "Comet"
_ROUNDING_DA = 2e-4
_END_DA = {"n": HYDROGEN_DA, "c": WATER_DA - HYDROGEN_DA}


def write(run: Subject, file: TextIO) -> None:
    xml, found, index, taken = Xml(file), run.found, count(1), set()
    namespace, now = "http://regis-web.systemsbiology.net/pepXML", datetime.now(UTC).isoformat(timespec="seconds")
    with xml.element("msms_pipeline_analysis", xmlns=namespace, name=run.name, date=now, summary_xml=""):
        for spectra, results in _by_file(run):
            path = spectra.path or spectra.name
            base_name = path.removesuffix(spectra.name[len(spectra.stem) :])
            base_name = path if base_name in taken else base_name  # a.mgf beside a.mzML
            taken.add(base_name)
            about = {"base_name": base_name, "raw_data_type": "raw", "raw_data": path[len(base_name) :]}
            with xml.element("msms_run_summary", **about):
                _enzyme(xml, found)
                _search_summary(xml, run, spectra, base_name)
                for psm, hits in results:
                    for hit in hits:  # a further peptide has its own charge, so it is a query of its own
                        _query(xml, found, spectra, psm, hit, next(index))


def _by_file(run: Subject) -> Iterator[tuple[Spectra, Iterable[tuple[ScanMatch, list[Hit]]]]]:
    references, left = run.references, list(run.references)
    if not references.interleaved:  # one pass will do
        for spectra, results in groupby(run.found.hits(), lambda result: references.of(result[0])):
            left.remove(spectra)
            yield spectra, results
    for spectra in left:
        everything = run.found.hits() if references.interleaved else ()
        yield spectra, (result for result in everything if references.of(result[0]) is spectra)


def _query(xml: Xml, found: FinalResults, spectra: Spectra, psm: ScanMatch, hit: Hit, index: int) -> None:
    scan, charge = spectra.scan_of(psm), hit.match.charge
    suffix = {1: "", 2: "_second"}.get(hit.rank, f"_rank{hit.rank}")
    with (
        xml.element(
            "spectrum_query",
            spectrum=f"{spectra.stem}{suffix}.{scan:05d}.{scan:05d}.{charge}",
            spectrumNativeID=spectra.id_of(psm),
            start_scan=scan,
            end_scan=scan,
            precursor_neutral_mass=mass_of(hit.precursor_mz, charge),
            assumed_charge=charge,
            index=index,
            retention_time_sec=psm.rt_s,
        ),
        xml.element("search_result", search_id=1),
    ):
        _hit(xml, found, psm, hit, title=None if psm.id == spectra.id_of(psm) else psm.id)


def _enzyme(xml: Xml, found: FinalResults) -> None:
    enzyme = found.settings.enzyme
    fidelity = ("nonspecific", "semispecific", "specific")[enzyme.specific_ends]
    with xml.element("sample_enzyme", name=_enzyme_name(found), fidelity=fidelity):
        for part in enzyme.parts or [enzyme]:
            if cut := part.before or part.after:
                xml.leaf("specificity", cut=cut, no_cut=part.unless_before or None, sense="N" if part.before else "C")


def _search_summary(xml: Xml, run: Subject, spectra: Spectra, base_name: str) -> None:
    settings, residues_da = run.found.settings, _residues_da(run.found)
    masses = "monoisotopic" if residues_da is RESIDUE_DA else "average"
    engine = {"search_engine": _ENGINE, "search_engine_version": f"pepstream {run.release}"}
    with xml.element(
        "search_summary",
        base_name=base_name,
        **engine,
        precursor_mass_type=masses,
        fragment_mass_type=masses,
        search_id=1,
    ):
        kind = "NA" if any(map(Locus.of_entry, run.found.proteins)) else "AA"
        xml.leaf("search_database", local_path=run.databases[0], size_in_db_entries=run.fasta_proteins, type=kind)
        if ends := settings.enzyme.specific_ends:
            limits = {"max_num_internal_cleavages": settings.missed_cleavages, "min_number_termini": ends}
            xml.leaf("enzymatic_search_constraint", enzyme=_enzyme_name(run.found), **limits)
        _modifications(xml, settings, residues_da)
        databases = {f"database_{number}": name for number, name in enumerate(run.databases[1:], 2)}
        doubt = {"warning": spectra.doubt} if spectra.doubt else {}
        for key, value in {"search_engine": "pepstream", **databases, **doubt, **run.settings}.items():
            xml.leaf("parameter", name=key, value=setting_text(value))


def _modifications(xml: Xml, settings: Settings, residues_da: dict[str, float]) -> None:
    """Each is declared with all that its site then carries, as the hits have it."""
    declared = {(*each[:3], round(each.site_da, 6)): each for each in searched(settings)}
    for each in sorted(declared.values(), key=lambda each: not _is_on_residue(each, settings)):
        end, of_protein = each.terminus.removeprefix("protein-")[:1], each.terminus.startswith("protein")
        shift_da, known = each.site_da, unimod_at(each.site_da, each.residue, each.terminus)
        about = {"massdiff": shift_da, "variable": "N" if each.fixed else "Y", "description": known and known.name}
        if _is_on_residue(each, settings):
            where = {"peptide_terminus": end or None, "protein_terminus": end if of_protein else None}
            mass_da = residues_da[each.residue] + shift_da
            xml.leaf("aminoacid_modification", aminoacid=each.residue, mass=mass_da, **about, **where)
        else:
            where = {"terminus": end.upper(), "protein_terminus": "Y" if of_protein else "N"}
            xml.leaf("terminal_modification", mass=_END_DA[end] + shift_da, **about, **where)


def _is_on_residue(modification: Searched, settings: Settings) -> bool:
    """pepXML has a terminal modification of a certain residue on that residue, where readers expect no other."""
    residue, terminus = modification.residue, modification.terminus
    taken = any(each.fits(residue) or (not each.residues and each.fits("", terminus)) for each in settings.fixed_mod)
    return bool(residue and not (terminus and taken))


def _hit(xml: Xml, found: FinalResults, psm: ScanMatch, hit: Hit, title: str | None) -> None:
    match, verdict, mark = hit.match, hit.verdict, psm.mark if hit.rank == 1 else None
    features = dict(zip(FEATURE_NAMES, match.features.tolist(), strict=False))
    with xml.element(
        "search_hit",
        hit_rank=1,
        peptide=match.peptide,
        **_protein(found, match.peptide, match.proteins[0]),
        num_tot_proteins=len(match.proteins),
        calc_neutral_pep_mass=match.mass_da,
        massdiff=round(mass_of(hit.precursor_mz, match.charge) - match.mass_da, 6),
        num_missed_cleavages=match.missed_cleavages,
        num_matched_peptides=match.candidates,
    ):
        for name in hit.proteins[1:]:
            xml.leaf("alternative_protein", **_protein(found, match.peptide, name))
        if match.proforma != match.peptide:
            _modification_info(xml, Peptide.parse(match.proforma), found.settings, _residues_da(found))
        star = psm.delta_cn_star if hit.rank == 1 else 0.0
        scores = {"xcorr": match.xcorr, "deltacn": match.delta_cn, "deltacnstar": star}
        # Sp chooses no candidates here. Only the best match has one, and so ranks first by it.
        for name, score in {**scores, "spscore": features.get("sp", 0), "sprank": 1, "expect": match.evalue}.items():
            xml.leaf("search_score", name=name, value=score)
        # Not as scores: a rescoring tool would take the verdict for one more feature.
        notes = {"score": verdict.score, "q_value": verdict.q_value, "accepted": int(verdict.accepted), "mark": mark}
        texts = {"sites": sites_text(match) or None, "more_proteins": hit.more_proteins, "title": title}
        for name, value in {**notes, **hit_amounts(found, psm, hit), **texts}.items():
            if value is not None:
                xml.leaf("parameter", name=name, value=value)


def _protein(found: FinalResults, peptide: str, name: str) -> dict[str, object]:
    place, enzyme = found.place(peptide, name), found.settings.enzyme
    if place is None:
        return {"protein": name}
    target = peptide if name in found.proteins else enzyme.decoy(peptide)
    bonds = (place.before, target[0]), (target[-1], place.after)
    ends = sum("-" in bond or enzyme.cuts(*bond) for bond in bonds)
    sides = {"peptide_prev_aa": place.before, "peptide_next_aa": place.after}
    return {"protein": name, **sides, "num_tol_term": max(ends, enzyme.specific_ends)}


def _modification_info(xml: Xml, peptide: Peptide, settings: Settings, residues_da: dict[str, float]) -> None:
    ends, shifts_da = {"n": peptide.nterm_da, "c": peptide.cterm_da}, list(peptide.shifts_da)
    for end, at in (("n", 0), ("c", -1)):
        for each in searched(settings) if ends[end] else ():
            here = each.residue == peptide.sequence[at] and each.terminus.endswith(f"{end}term")
            if here and abs(each.site_da - ends[end]) < _ROUNDING_DA and _is_on_residue(each, settings):
                ends[end], shifts_da[at] = 0.0, shifts_da[at] + ends[end]
    masses = {f"mod_{end}term_mass": round(_END_DA[end] + shift_da, 4) for end, shift_da in ends.items() if shift_da}
    with xml.element("modification_info", **masses):
        for position, (letter, shift_da) in enumerate(zip(peptide.sequence, shifts_da, strict=True), 1):
            if shift_da:
                xml.leaf("mod_aminoacid_mass", position=position, mass=round(residues_da[letter] + shift_da, 4))


def _enzyme_name(found: FinalResults) -> str:
    enzyme = found.settings.enzyme
    return enzyme.name.removeprefix("semi-") if enzyme.specific_ends else "nonspecific"


def _residues_da(found: FinalResults) -> dict[str, float]:
    return AVERAGE_RESIDUE_DA if found.settings.scoring == "sequest-1994" else RESIDUE_DA
