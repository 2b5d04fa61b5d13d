"""mzIdentML 1.2: every best match, decoys too, and the protein groups."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice
from typing import TextIO
from urllib.parse import quote

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.modifications import unimod_of
from pepstream.engine.confidence.inference import ProteinGroup
from pepstream.engine.errors import InputError
from pepstream.engine.results import DECOY_PREFIX
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import setting_text
from pepstream.service.exports.identifications import MOST_PROTEINS, Hit, ScanMatch, sites_text
from pepstream.service.exports.modified import placed, searched
from pepstream.service.exports.output import Xml
from pepstream.service.exports.peptidoforms import Peptidoforms
from pepstream.service.exports.stored import StoredRun
from pepstream.service.exports.vocabulary import TERMS, VOCABULARIES

_ENZYMES = {
    "trypsin": "Trypsin",
    "trypsin/p": "Trypsin/P",
    "lys-c": "Lys-C/P",
    "lys-n": "Lys-N",
    "arg-c": "Arg-C",
    "glu-c": "V8-DE",
    "cnbr": "CNBr",
    "none": "unspecific cleavage",
}
_TERMINI = {
    "nterm": "peptide N-term",
    "cterm": "peptide C-term",
    "protein-nterm": "protein N-term",
    "protein-cterm": "protein C-term",
}


def write(run: StoredRun, file: TextIO) -> None:
    if not any(run.found.judged()):
        raise InputError(f"run {run.info.name!r} has no match, and an mzIdentML file must hold at least one")
    try:
        with closing(Peptidoforms()) as forms:
            _Document(run, Xml(file), forms).write()
    except sqlite3.Error as error:
        raise InputError(f"cannot use the folder for temporary files: {error}") from None


class _Document:
    """Ids are numbers in order of appearance, since a name may hold any character."""

    def __init__(self, run: StoredRun, xml: Xml, forms: Peptidoforms) -> None:
        self.run, self.found, self.xml, self.forms = run, run.found, xml, forms
        self.ids = run.spectrum_ids()
        self.proteins: dict[str, int] = {}
        self.listed_at: dict[int, str] = {}  # for a form in very many proteins, the hypothesis that has all its hits
        for psm, hits in run.found.hits():
            for hit in hits:
                forms.add(hit.match, psm.seq, hit.rank)
                for name in hit.proteins:
                    self.proteins.setdefault(name, len(self.proteins))

    def write(self) -> None:
        xml, now = self.xml, datetime.now(UTC).isoformat(timespec="seconds")
        namespace = "http://psidev.info/psi/pi/mzIdentML/1.2"
        with xml.element("MzIdentML", xmlns=namespace, id="pepstream", version="1.2.0", creationDate=now):
            with xml.element("cvList"):
                for key, (name, uri) in VOCABULARIES.items():
                    xml.leaf("cv", id=key, fullName=name, uri=uri)
            with (
                xml.element("AnalysisSoftwareList"),
                xml.element("AnalysisSoftware", id="software", name="pepstream", version=self.run.info.pepstream),
            ):
                self._within("SoftwareName", "custom unreleased software tool", "pepstream")
            with xml.element("SequenceCollection"):
                self._sequences()
            with xml.element("AnalysisCollection"):
                self._analyses()
            with xml.element("AnalysisProtocolCollection"):
                self._protocols(self.found.settings)
            with xml.element("DataCollection"):
                with xml.element("Inputs"):
                    self._inputs()
                with xml.element("AnalysisData"):
                    self._results()

    def _sequences(self) -> None:
        xml = self.xml
        for name, number in self.proteins.items():
            protein = self.found.proteins.get(name)  # a decoy has no sequence: each peptide is reversed by itself
            length = len(protein.sequence) if protein else None
            with xml.element(
                "DBSequence", id=f"protein_{number}", accession=name, searchDatabase_ref="database", length=length
            ):
                if protein:
                    xml.leaf("Seq", "".join(letter if letter.isupper() else "X" for letter in protein.sequence))
                if protein and protein.description:
                    self._term("protein description", protein.description)
        for form in self.forms:
            with xml.element("Peptide", id=f"peptide_{form.number}"):
                xml.leaf("PeptideSequence", form.peptide)
                for position, mass_da in placed(form.proforma, self.found.settings):
                    residue = form.peptide[position - 1 : position] or None
                    with xml.element(
                        "Modification", location=position, residues=residue, monoisotopicMassDelta=mass_da
                    ):
                        self._modification(mass_da)
        for form in self.forms:
            for name in form.proteins:
                place = self.found.place(form.peptide, name) or ()
                xml.leaf(
                    "PeptideEvidence",
                    id=self._evidence(form.number, name),
                    peptide_ref=f"peptide_{form.number}",
                    dBSequence_ref=f"protein_{self.proteins[name]}",
                    isDecoy=form.decoy,
                    **dict(zip(("start", "end", "pre", "post"), place, strict=False)),
                )

    def _analyses(self) -> None:
        xml = self.xml
        references = {"spectrumIdentificationProtocol_ref": "search", "spectrumIdentificationList_ref": "matches"}
        with xml.element("SpectrumIdentification", id="identification", **references):
            xml.leaf("InputSpectra", spectraData_ref="spectra")
            xml.leaf("SearchDatabaseRef", searchDatabase_ref="database")
        references = {"proteinDetectionProtocol_ref": "inference", "proteinDetectionList_ref": "groups"}
        with xml.element("ProteinDetection", id="detection", **references):
            xml.leaf("InputSpectrumIdentifications", spectrumIdentificationList_ref="matches")

    def _protocols(self, settings: Settings) -> None:
        xml, enzyme = self.xml, settings.enzyme
        with xml.element("SpectrumIdentificationProtocol", id="search", analysisSoftware_ref="software"):
            self._within("SearchType", "ms-ms search")
            with xml.element("AdditionalSearchParams"):
                for kind in ("parent", "fragment"):
                    self._term(f"{kind} mass type {'average' if settings.scoring == 'sequest-1994' else 'mono'}")
                for key, value in self.run.info.settings.items():
                    self._own(key, setting_text(value))
            if modifications := searched(settings):
                with xml.element("ModificationParams"):
                    for each, fixed in modifications:
                        with xml.element(
                            "SearchModification", fixedMod=fixed, massDelta=each.mass_da, residues=each.residues or "."
                        ):
                            if each.terminus:
                                self._within("SpecificityRules", f"modification specificity {_TERMINI[each.terminus]}")
                            self._modification(each.mass_da)
            cleavage = {"missedCleavages": settings.missed_cleavages, "semiSpecific": enzyme.specific_ends == 1}
            with xml.element("Enzymes"), xml.element("Enzyme", id="enzyme", **cleavage), xml.element("EnzymeName"):
                name = enzyme.name.removeprefix("semi-")
                if name in _ENZYMES:
                    self._term(_ENZYMES[name])
                else:  # the vocabulary's enzyme of that name cuts elsewhere
                    xml.leaf("userParam", name=name)
            if settings.fragment_bin:
                self._tolerance("FragmentTolerance", settings.fragment_bin / 2, "dalton")
            unit = "parts per million" if settings.precursor_tol.unit == "ppm" else "dalton"
            self._tolerance("ParentTolerance", settings.precursor_tol.value, unit)
            self._within("Threshold", "PSM:FDR threshold", settings.fdr)
        with xml.element("ProteinDetectionProtocol", id="inference", analysisSoftware_ref="software"):
            self._within("Threshold", "prot:FDR threshold", settings.fdr)

    def _inputs(self) -> None:
        xml, info = self.xml, self.run.info
        size = info.fasta_proteins
        with xml.element("SearchDatabase", id="database", location=quote(self.run.database), numDatabaseSequences=size):
            self._within("FileFormat", "FASTA format")
            with xml.element("DatabaseName"):
                xml.leaf("userParam", name=self.run.database, value=info.fasta_digest)
            self._term("DB composition target+decoy")
            self._term("decoy DB type reverse")
            self._term("decoy DB accession regexp", f"^{DECOY_PREFIX}")
        with xml.element("SpectraData", id="spectra", name=info.name, location=quote(self.run.spectra_file, safe="")):
            self._within("FileFormat", "mass spectrometer file format")
            with xml.element("SpectrumIDFormat"):
                xml.leaf("cvParam", cvRef="PSI-MS", accession=self.ids.accession, name=self.ids.name)

    def _results(self) -> None:
        xml, groups = self.xml, self.found.groups()
        with xml.element("SpectrumIdentificationList", id="matches"):
            for psm, hits in self.found.hits():
                spectrum_id = self.ids.of(psm)
                with xml.element(
                    "SpectrumIdentificationResult",
                    id=f"result_{psm.seq}",
                    spectrumID=spectrum_id,
                    spectraData_ref="spectra",
                ):
                    for hit in hits:
                        self._item(psm, hit)
                    if psm.id and psm.id != spectrum_id:
                        self._term("spectrum title", psm.id)
                    if psm.rt_s is not None:
                        self._term("scan start time", psm.rt_s, "second")
        with xml.element("ProteinDetectionList", id="groups"):
            for number, group in enumerate(groups):
                with xml.element("ProteinAmbiguityGroup", id=f"group_{number}"):
                    for name in group.proteins:
                        self._hypothesis(number, group, name)
                    self._term("protein group passes threshold", group.accepted)
                    self._term("protein group-level q-value", group.q_value)
            self._term("count of identified proteins", sum(group.accepted for group in groups))

    def _item(self, psm: ScanMatch, hit: Hit) -> None:
        match, form = hit.match, self.forms.number(hit.match)
        with self.xml.element(
            "SpectrumIdentificationItem",
            id=f"item_{psm.seq}_{hit.rank}",
            rank=hit.rank,
            chargeState=match.charge,
            experimentalMassToCharge=psm.precursor_mz,
            calculatedMassToCharge=mz_of(match.mass_da, match.charge),
            peptide_ref=f"peptide_{form}",
            passThreshold=hit.verdict.accepted,
        ):
            for name in hit.proteins:
                self.xml.leaf("PeptideEvidenceRef", peptideEvidence_ref=self._evidence(form, name))
            self._term("SEQUEST:xcorr", match.xcorr)
            self._term("SEQUEST:deltacn", match.delta_cn)
            self._term("PSM-level e-value", match.evalue)
            self._term("PSM-level q-value", hit.verdict.q_value)
            if hit.rank == 1 and psm.seq in self.found.marks:
                self._term("manual validation", self.found.marks[psm.seq])
            self._own("score", hit.verdict.score)
            self._own("isotope", match.isotope)
            if match.sites:
                self._own("sites", sites_text(match))
            if hit.more_proteins:
                self._own("more_proteins", hit.more_proteins)

    def _hypothesis(self, number: int, group: ProteinGroup, name: str) -> None:
        xml, protein = self.xml, self.proteins[name]
        references = {"id": f"group_{number}_{protein}", "dBSequence_ref": f"protein_{protein}"}
        with xml.element("ProteinDetectionHypothesis", **references, passThreshold=group.accepted):
            elsewhere = []
            for form in (
                form for peptide in group.peptides for form in self.forms.of(peptide) if name in form.proteins
            ):
                hits = self.forms.hits(form.number)
                if form.number in self.listed_at:
                    hits = islice(hits, 1)
                    elsewhere.append(f"those of peptide_{form.number} are all named in {self.listed_at[form.number]}")
                elif len(form.proteins) > MOST_PROTEINS:
                    self.listed_at[form.number] = references["id"]
                with xml.element("PeptideHypothesis", peptideEvidence_ref=self._evidence(form.number, name)):
                    for seq, rank in hits:
                        xml.leaf("SpectrumIdentificationItemRef", spectrumIdentificationItem_ref=f"item_{seq}_{rank}")
            self._term("leading protein")
            if name == group.proteins[0]:
                self._term("group representative")
                self._term("sequence coverage", round(100 * group.coverage, 2))
            self._term("distinct peptide sequences", len(group.peptides))
            for where in elsewhere:
                self._own("more_matches", where)

    def _evidence(self, form: int, protein: str) -> str:
        return f"evidence_{form}_{self.proteins[protein]}"

    def _modification(self, mass_da: float) -> None:
        if known := unimod_of(mass_da):
            self.xml.leaf("cvParam", cvRef="UNIMOD", accession=f"UNIMOD:{known.accession}", name=known.name)
        else:
            self._term("unknown modification")

    def _tolerance(self, tag: str, value: float, unit: str) -> None:
        with self.xml.element(tag):
            for side in ("plus", "minus"):
                self._term(f"search tolerance {side} value", value, unit)

    def _within(self, tag: str, name: str, value: object = None) -> None:
        with self.xml.element(tag):
            self._term(name, value)

    def _term(self, name: str, value: object = None, unit: str | None = None) -> None:
        units = {"unitCvRef": "UO", "unitAccession": TERMS[unit], "unitName": unit} if unit else {}
        self.xml.leaf("cvParam", cvRef="PSI-MS", accession=TERMS[name], name=name, value=value, **units)

    def _own(self, name: str, value: object) -> None:
        self.xml.leaf("userParam", name=f"pepstream:{name}", value=value)
