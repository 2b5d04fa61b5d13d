"""mzIdentML 1.2: every best match, decoys too, the protein groups, and the samples with their amounts."""

import logging
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice
from typing import TextIO

import numpy as np

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.unimod import Unimod
from pepstream.engine.confidence.inference import ProteinGroup
from pepstream.engine.errors import InputError
from pepstream.engine.results import DECOY_PREFIX
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import setting_text
from pepstream.service.exports.amounts import hit_amounts
from pepstream.service.exports.identifications import MOST_PROTEINS, Hit, ScanMatch, sites_text
from pepstream.service.exports.modified import placed, searched
from pepstream.service.exports.output import Xml, location
from pepstream.service.exports.peptidoforms import Peptidoforms
from pepstream.service.exports.subject import Subject
from pepstream.service.exports.vocabulary import TERMS, VOCABULARIES

log = logging.getLogger(__name__)

# The rules want a format of the vocabulary, and it has no term for an unknown one.
_STAND_IN_FORMAT = "mzML format"
_NOT_COMET = (
    "The search was made by pepstream. The rules want an analysis program of the vocabulary, "
    "which does not list it. Comet is the nearest, and has the same XCorr."
)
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


def write(run: Subject, file: TextIO) -> None:
    if not any(run.found.judged()):
        raise InputError(f"run {run.name!r} has no match, and an mzIdentML file must hold at least one")
    try:
        with closing(Peptidoforms()) as forms:
            _Document(run, Xml(file), forms).write()
    except sqlite3.Error as error:
        raise InputError(f"cannot use the folder for temporary files: {error}") from None


class _Document:
    """Ids are numbers in order of appearance, since a name may hold any character."""

    def __init__(self, run: Subject, xml: Xml, forms: Peptidoforms) -> None:
        self.run, self.found, self.xml, self.forms = run, run.found, xml, forms
        self.proteins: dict[str, int] = {}
        columns = enumerate(run.found.amounts.columns, 1)
        self.samples = {name: f"sample_{n}" for n, each in columns if not each.channel for name in each.runs}
        self.listed_at: dict[int, str] = {}  # for a form in very many proteins, the hypothesis that has all its hits
        for number, (_, hits) in enumerate(run.found.hits(), 1):
            for hit in hits:
                forms.add(hit.match, number, hit.rank)
                for name in hit.proteins:
                    self.proteins.setdefault(name, len(self.proteins))

    def write(self) -> None:
        xml, now = self.xml, datetime.now(UTC).isoformat(timespec="seconds")
        namespace = "http://psidev.info/psi/pi/mzIdentML/1.2"
        with xml.element(
            "MzIdentML", xmlns=namespace, id="pepstream", name=self.run.name, version="1.2.0", creationDate=now
        ):
            with xml.element("cvList"):
                for key, (name, uri) in VOCABULARIES.items():
                    xml.leaf("cv", id=key, fullName=name, uri=uri)
            with (
                xml.element("AnalysisSoftwareList"),
                xml.element("AnalysisSoftware", id="software", name="pepstream", version=self.run.release),
            ):
                self._within("SoftwareName", "Comet", "pepstream")
                xml.leaf("Customizations", _NOT_COMET)
            if self.found.amounts.columns:
                with xml.element("AnalysisSampleCollection"):
                    self._samples()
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

    def _samples(self) -> None:
        """One for each column of the amounts."""
        fractions = {each.run: each.fraction for each in self.found.amounts.design}
        for number, column in enumerate(self.found.amounts.columns, 1):
            with self.xml.element("Sample", id=f"sample_{number}", name=column.name):
                self._term("sample name", column.sample or column.name)
                if column.condition:
                    self._term("generic experimental condition", column.condition)
                if column.channel:
                    self._own("channel", column.channel)
                for run in column.runs:
                    self._own("run", run)
                    if fractions[run]:
                        self._term("fraction identifier", fractions[run])

    def _amounts(self, group: int) -> None:
        amounts = self.found.amounts
        for place in np.flatnonzero(~np.isnan(amounts.proteins[group])).tolist():
            self._own(f"amount in sample_{place + 1}", float(amounts.proteins[group, place]))
            if transferred := int(amounts.transferred[group, place]):
                self._own(f"transferred in sample_{place + 1}", transferred)

    def _sequences(self) -> None:
        xml = self.xml
        for name, number in self.proteins.items():
            protein = self.found.proteins.get(name)  # a decoy has no sequence: each peptide is reversed by itself
            length = len(protein.sequence) if protein else None
            target = protein or self.found.proteins.get(name.removeprefix(DECOY_PREFIX))
            database = f"database_{(target and target.database) or 1}"
            with xml.element(
                "DBSequence", id=f"protein_{number}", accession=name, searchDatabase_ref=database, length=length
            ):
                if protein:
                    xml.leaf("Seq", "".join(letter if letter.isupper() else "X" for letter in protein.sequence))
                if protein and protein.description:
                    self._term("protein description", protein.description)
        for form in self.forms:
            with xml.element("Peptide", id=f"peptide_{form.number}"):
                xml.leaf("PeptideSequence", form.peptide)
                for position, mass_da, known in placed(form.proforma, self.found.settings):
                    residue = form.peptide[position - 1 : position] or None
                    with xml.element(
                        "Modification", location=position, residues=residue, monoisotopicMassDelta=mass_da
                    ):
                        self._modification(known)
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
            for spectra in self.run.references:
                xml.leaf("InputSpectra", spectraData_ref=f"spectra_{spectra.number}")
            for number, _ in enumerate(self.run.databases, 1):
                xml.leaf("SearchDatabaseRef", searchDatabase_ref=f"database_{number}")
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
                self._term("no special processing")
                if len(self.run.databases) > 1 and not any(each.database for each in self.found.proteins.values()):
                    self._own("databases", "searched as one: a protein refers to the first, and may be from any")
                for doubt in filter(None, (each.doubt for each in self.run.references)):
                    self._own("warning", doubt)
                for key, value in self.run.settings.items():
                    self._own(key, setting_text(value))
            if modifications := searched(settings):
                with xml.element("ModificationParams"):
                    for each in modifications:
                        with xml.element(
                            "SearchModification",
                            fixedMod=each.fixed,
                            massDelta=each.mass_da,
                            residues=each.residue or ".",
                        ):
                            if each.terminus:
                                self._within("SpecificityRules", f"modification specificity {_TERMINI[each.terminus]}")
                            self._modification(each.unimod)
            cleavage = {"missedCleavages": settings.missed_cleavages, "semiSpecific": enzyme.specific_ends == 1}
            with xml.element("Enzymes"):
                for number, part in enumerate(enzyme.parts or [enzyme], 1):
                    name = part.name.removeprefix("semi-")
                    with xml.element("Enzyme", id=f"enzyme_{number}", **cleavage):
                        if name in _ENZYMES:
                            self._within("EnzymeName", _ENZYMES[name])
                            continue
                        xml.leaf("SiteRegexp", part.site_pattern)
                        with xml.element("EnzymeName"):  # the vocabulary's enzyme of that name cuts elsewhere
                            xml.leaf("userParam", name=name)
            if settings.fragment_bin:
                self._tolerance("FragmentTolerance", settings.fragment_bin / 2, "dalton")
            unit = "parts per million" if settings.precursor_tol.unit == "ppm" else "dalton"
            self._tolerance("ParentTolerance", settings.precursor_tol.value, unit)
            self._within("Threshold", "PSM:FDR threshold", settings.fdr)
        with xml.element("ProteinDetectionProtocol", id="inference", analysisSoftware_ref="software"):
            self._within("Threshold", "prot:FDR threshold", settings.fdr)

    def _inputs(self) -> None:
        xml, run = self.xml, self.run
        size = run.fasta_proteins if len(run.databases) == 1 else None  # only the sum is known
        for number, name in enumerate(run.databases, 1):
            about = {"id": f"database_{number}", "location": location(name), "numDatabaseSequences": size}
            with xml.element("SearchDatabase", **about):
                self._within("FileFormat", "FASTA format")
                with xml.element("DatabaseName"):
                    xml.leaf("userParam", name=name, value=run.fasta_digest)
                self._term("DB composition target+decoy")
                self._term("decoy DB type reverse")
                self._term("decoy DB accession regexp", f"^{DECOY_PREFIX}")
        for spectra in run.references:
            where = location(spectra.path or spectra.name)
            if spectra.path and not where.endswith(spectra.name):
                log.warning("mzIdentML must call %s %s, which PRIDE takes for another file", spectra.name, where)
            with xml.element("SpectraData", id=f"spectra_{spectra.number}", name=spectra.name, location=where):
                self._within("FileFormat", spectra.format or _STAND_IN_FORMAT)
                self._within("SpectrumIDFormat", spectra.id_format)

    def _results(self) -> None:
        xml, groups = self.xml, self.found.groups()
        with xml.element("SpectrumIdentificationList", id="matches"):
            for number, (psm, hits) in enumerate(self.found.hits(), 1):
                spectra = self.run.references.of(psm)
                spectrum_id = spectra.id_of(psm)
                with xml.element(
                    "SpectrumIdentificationResult",
                    id=f"result_{number}",
                    spectrumID=spectrum_id,
                    spectraData_ref=f"spectra_{spectra.number}",
                ):
                    for hit in hits:
                        self._item(number, psm, hit)
                    if psm.id and psm.id != spectrum_id:
                        self._term("spectrum title", psm.id)
                    if psm.number is not None and spectra.id_format.startswith("multiple peak list"):
                        self._term("peak list scans", psm.number)
                    if psm.rt_s is not None:
                        self._term("scan start time", psm.rt_s, "second")
        with xml.element("ProteinDetectionList", id="groups"):
            for number, group in enumerate(groups, 1):
                with xml.element("ProteinAmbiguityGroup", id=f"group_{number}"):
                    for name in group.proteins:
                        self._hypothesis(number, group, name)
                    self._term("protein group passes threshold", group.accepted)
                    self._term("protein group-level q-value", group.q_value)
                    self._amounts(number - 1)
            self._term("count of identified proteins", sum(group.accepted for group in groups))

    def _item(self, number: int, psm: ScanMatch, hit: Hit) -> None:
        match, form = hit.match, self.forms.number(hit.match)
        with self.xml.element(
            "SpectrumIdentificationItem",
            id=f"item_{number}_{hit.rank}",
            rank=hit.rank,
            chargeState=match.charge,
            experimentalMassToCharge=hit.precursor_mz,
            calculatedMassToCharge=mz_of(match.mass_da, match.charge),
            peptide_ref=f"peptide_{form}",
            passThreshold=hit.verdict.accepted,
            sample_ref=self.samples.get(psm.run),
        ):
            for name in hit.proteins:
                self.xml.leaf("PeptideEvidenceRef", peptideEvidence_ref=self._evidence(form, name))
            self._term("SEQUEST:xcorr", match.xcorr)
            self._term("SEQUEST:deltacn", match.delta_cn)
            self._term("PSM-level e-value", match.evalue)
            self._term("PSM-level q-value", hit.verdict.q_value)
            if hit.rank == 1 and psm.mark:
                self._term("manual validation", psm.mark)
            self._own("score", hit.verdict.score)
            self._own("isotope", match.isotope)
            if match.sites:
                self._own("sites", sites_text(match))
            for name, amount in hit_amounts(self.found, psm, hit).items():
                self._own(name, amount)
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
                    for result, rank in hits:
                        xml.leaf(
                            "SpectrumIdentificationItemRef", spectrumIdentificationItem_ref=f"item_{result}_{rank}"
                        )
            self._term("leading protein")
            if name == group.proteins[0]:
                self._term("group representative")
                self._term("sequence coverage", round(100 * group.coverage, 2))
            self._term("distinct peptide sequences", len(group.peptides))
            for where in elsewhere:
                self._own("more_matches", where)

    def _evidence(self, form: int, protein: str) -> str:
        return f"evidence_{form}_{self.proteins[protein]}"

    def _modification(self, known: Unimod | None) -> None:
        if known:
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
