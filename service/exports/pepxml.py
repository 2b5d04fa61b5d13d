"""pepXML 1.22: every best match, decoys too."""

from datetime import UTC, datetime
from typing import TextIO

from pepstream.engine.chemistry.masses import AVERAGE_RESIDUE_DA, HYDROGEN_DA, RESIDUE_DA, WATER_DA, mass_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.translate import Locus
from pepstream.engine.text.wording import setting_text
from pepstream.service.exports.identifications import FinalResults, Hit, ScanMatch, sites_text
from pepstream.service.exports.modified import searched
from pepstream.service.exports.output import Xml
from pepstream.service.exports.stored import StoredRun

# The schema lists the engines that it allows. Ours is not there, and its XCorr and E-value are read as Comet's are.
_ENGINE = "Comet"
_END_DA = {"n": HYDROGEN_DA, "c": WATER_DA - HYDROGEN_DA}


def write(run: StoredRun, file: TextIO) -> None:
    xml, found, name = Xml(file), run.found, run.info.name
    namespace, now = "http://regis-web.systemsbiology.net/pepXML", datetime.now(UTC).isoformat(timespec="seconds")
    with (
        xml.element("msms_pipeline_analysis", xmlns=namespace, date=now, summary_xml=""),
        xml.element("msms_run_summary", base_name=name, raw_data_type="raw", raw_data=".mzML"),
    ):
        _enzyme(xml, found)
        _search_summary(xml, run)
        index = 0
        for psm, hits in found.hits():
            for hit in hits:  # a second peptide has its own charge, so it is a query of its own
                index += 1
                scan = psm.scan if 0 <= psm.scan < 2**32 else psm.seq
                with (
                    xml.element(
                        "spectrum_query",
                        spectrum=f"{name}{'_second' * (hit.rank - 1)}.{scan:05d}.{scan:05d}.{hit.match.charge}",
                        spectrumNativeID=psm.id,
                        start_scan=scan,
                        end_scan=scan,
                        precursor_neutral_mass=mass_of(psm.precursor_mz, hit.match.charge),
                        assumed_charge=hit.match.charge,
                        index=index,
                        retention_time_sec=psm.rt_s,
                    ),
                    xml.element("search_result", search_id=1),
                ):
                    _hit(xml, found, psm, hit)


def _enzyme(xml: Xml, found: FinalResults) -> None:
    enzyme = found.settings.enzyme
    fidelity = ("nonspecific", "semispecific", "specific")[enzyme.specific_ends]
    with xml.element("sample_enzyme", name=_enzyme_name(found), fidelity=fidelity):
        if cut := enzyme.before or enzyme.after:
            xml.leaf("specificity", cut=cut, no_cut=enzyme.unless_before or None, sense="N" if enzyme.before else "C")


def _search_summary(xml: Xml, run: StoredRun) -> None:
    info, settings, residues_da = run.info, run.found.settings, _residues_da(run.found)
    masses = "monoisotopic" if residues_da is RESIDUE_DA else "average"
    engine = {"search_engine": _ENGINE, "search_engine_version": f"pepstream {info.pepstream}"}
    with xml.element(
        "search_summary",
        base_name=info.name,
        **engine,
        precursor_mass_type=masses,
        fragment_mass_type=masses,
        search_id=1,
    ):
        kind = "NA" if any(map(Locus.of_entry, run.found.proteins)) else "AA"
        xml.leaf("search_database", local_path=run.database, size_in_db_entries=info.fasta_proteins, type=kind)
        if ends := settings.enzyme.specific_ends:
            limits = {"max_num_internal_cleavages": settings.missed_cleavages, "min_number_termini": ends}
            xml.leaf("enzymatic_search_constraint", enzyme=_enzyme_name(run.found), **limits)
        for each, fixed in sorted(searched(settings), key=lambda pair: bool(pair[0].terminus)):
            shift = {"massdiff": each.mass_da, "variable": "N" if fixed else "Y"}
            end, of_protein = each.terminus.removeprefix("protein-")[:1], each.terminus.startswith("protein")
            if not end:
                mass_da = residues_da[each.residues] + each.mass_da
                xml.leaf("aminoacid_modification", aminoacid=each.residues, mass=mass_da, **shift)
            else:
                where = {"terminus": end.upper(), "protein_terminus": "Y" if of_protein else "N"}
                mass_da = _END_DA[end] + each.mass_da
                xml.leaf("terminal_modification", mass=mass_da, **shift, **where, description=str(each))
        for key, value in {"search_engine": "pepstream", **info.settings}.items():
            xml.leaf("parameter", name=key, value=setting_text(value))


def _hit(xml: Xml, found: FinalResults, psm: ScanMatch, hit: Hit) -> None:
    match, verdict, mark = hit.match, hit.verdict, found.marks.get(psm.seq) if hit.rank == 1 else None
    with xml.element(
        "search_hit",
        hit_rank=1,
        peptide=match.peptide,
        **_protein(found, match.peptide, match.proteins[0]),
        num_tot_proteins=len(match.proteins),
        calc_neutral_pep_mass=match.mass_da,
        massdiff=round(mass_of(psm.precursor_mz, match.charge) - match.mass_da, 6),
        num_missed_cleavages=match.missed_cleavages,
        num_matched_peptides=match.candidates,
    ):
        for name in hit.proteins[1:]:
            xml.leaf("alternative_protein", **_protein(found, match.peptide, name))
        if match.proforma != match.peptide:
            _modification_info(xml, Peptide.parse(match.proforma), _residues_da(found))
        for name, score in {"xcorr": match.xcorr, "deltacn": match.delta_cn, "expect": match.evalue}.items():
            xml.leaf("search_score", name=name, value=score)
        # Not as scores: a rescoring tool would take the verdict for one more feature.
        notes = {"score": verdict.score, "q_value": verdict.q_value, "accepted": int(verdict.accepted), "mark": mark}
        for name, value in {**notes, "sites": sites_text(match) or None, "more_proteins": hit.more_proteins}.items():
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


def _modification_info(xml: Xml, peptide: Peptide, residues_da: dict[str, float]) -> None:
    ends = {"n": peptide.nterm_da, "c": peptide.cterm_da}
    masses = {f"mod_{end}term_mass": round(_END_DA[end] + shift_da, 4) for end, shift_da in ends.items() if shift_da}
    with xml.element("modification_info", **masses):
        for position, (letter, shift_da) in enumerate(zip(peptide.sequence, peptide.shifts_da, strict=True), 1):
            if shift_da:
                xml.leaf("mod_aminoacid_mass", position=position, mass=round(residues_da[letter] + shift_da, 4))


def _enzyme_name(found: FinalResults) -> str:
    enzyme = found.settings.enzyme
    return enzyme.name.removeprefix("semi-") if enzyme.specific_ends else "nonspecific"


def _residues_da(found: FinalResults) -> dict[str, float]:
    return AVERAGE_RESIDUE_DA if found.settings.scoring == "sequest-1994" else RESIDUE_DA
