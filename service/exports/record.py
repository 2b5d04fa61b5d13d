"""How a project's result was made: search.json for programs, and a methods paragraph for people."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pepstream.engine.chemistry.meeting import describe
from pepstream.engine.confidence.qvalues import EVALUE
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import counted, first_few, settings_text
from pepstream.service.exports.identifications import FinalResults
from pepstream.service.exports.output import written
from pepstream.service.exports.subject import Subject

RECORDS = ("search.json", "methods.txt")
OF_THE_FINAL_PASS = ("fdr", "rescoring")  # the settings that a project has for all its runs

_MODELS = {"linear": "a linear model", "neural": "a linear model and a small neural network"}


def write_records(subject: Subject, folder: Path) -> list[Path]:
    """The two RECORDS."""
    texts = json.dumps(record(subject), indent=2), textwrap.fill(methods(subject), 120, break_on_hyphens=False)
    for name, text in zip(RECORDS, texts, strict=True):
        with written(folder / name) as file:
            file.write(f"{text}\n")
    return [folder / name for name in RECORDS]


def accepted_counts(found: FinalResults) -> dict[str, int]:
    """Of all runs together."""
    verdicts = found.judgement.verdicts.values()
    return {
        "psms": sum(int((each.accepted & ~each.further).sum()) for each in verdicts),
        "coisolated": sum(int((each.accepted & each.further).sum()) for each in verdicts),
        "peptides": int(found.judgement.peptides.columns["accepted"].sum()),
        "proteins": sum(group.accepted for group in found.groups()),
    }


def summary(subject: Subject) -> str:
    """As in "2 runs: 12 PSMs, 9 peptides and 1 protein group at 1% FDR"."""
    fdr = subject.found.settings.fdr
    return f"{counted(len(subject.runs), 'run')}: {accepted_text(subject.found)} at {100 * fdr:g}% FDR"


def accepted_text(found: FinalResults) -> str:
    counts = accepted_counts(found)
    groups = counted(counts["proteins"], "protein group")
    return f"{counted(counts['psms'], 'PSM')}, {counted(counts['peptides'], 'peptide')} and {groups}"


def notes(subject: Subject) -> list[str]:
    """Those of the identifications, of the amounts, and of what was measured in each run."""
    found = subject.found
    measured = notes_of_runs({name: each.notes for name, each in found.quantities.items()})
    return list(dict.fromkeys([*subject.notes, *found.amounts.notes, *measured]))


def notes_of_runs(by_run: Mapping[str, Sequence[str]]) -> list[str]:
    """Each once, and among several runs with the names of those that it is about."""
    about: dict[str, list[str]] = {}
    for run, own in by_run.items():
        for note in own:
            about.setdefault(note, []).append(run)
    return [f"{first_few(runs)}: {note}" if len(by_run) > 1 else note for note, runs in about.items()]


def record(subject: Subject) -> dict[str, Any]:
    """Plain values. It holds no time of writing, so the same project gives the same record."""
    found = subject.found
    runs = [
        {
            "name": name,
            "files": list(map(asdict, run.files)),
            "release": run.release,
            "fasta": asdict(run.database),
            "settings": run.settings.to_dict(),
            "origins": run.origins,
            **run.facts,
        }
        for name, run in subject.runs.items()
    ]
    return {
        "release": version("pepstream"),
        "fasta": asdict(subject.database),
        "fdr": found.settings.fdr,
        "rescoring": found.settings.rescoring,
        **subject.options,
        "accepted": accepted_counts(found),
        "notes": notes(subject),
        "design": list(map(asdict, found.amounts.design)),
        "runs": runs,
    }


def methods(subject: Subject) -> str:
    """One paragraph, which says only what was done."""
    return " ".join([*_search(subject), *_confidence(subject.found), *_amounts(subject.found)])


def _search(subject: Subject) -> Iterator[str]:
    alike: dict[tuple[Settings, str], list[str]] = {}
    final_pass = {key: getattr(subject.found.settings, key) for key in OF_THE_FINAL_PASS}
    used = {name: replace(run.settings, **final_pass) for name, run in subject.runs.items()}
    for name, run in subject.runs.items():
        alike.setdefault((used[name], run.database.digest), []).append(name)
    usual, *others = sorted(alike.values(), key=len, reverse=True)
    settings, database = used[usual[0]], subject.runs[usual[0]].database
    releases = " and ".join(dict.fromkeys(run.release for run in subject.runs.values()))
    yield (
        f"MS/MS spectra of {counted(len(subject.runs), 'run')} were searched with pepstream {releases} against "
        f"{' and '.join(database.files) or 'a database'} ({counted(database.proteins, 'sequence')}), with each "
        "peptide's reversed sequence as its decoy."
    )
    yield from _settings(settings)
    for names in others:
        run, usual_values = subject.runs[names[0]], settings.to_dict()
        own = {key: value for key, value in used[names[0]].to_dict().items() if value != usual_values[key]}
        own |= {"fasta": list(run.database.files)} if run.database.digest != database.digest else {}
        yield f"For {first_few(names, 6)}, these settings differed: {settings_text(own)}."
    origins = (pair for run in subject.runs.values() for pair in run.origins.items())
    if inferred := list(dict.fromkeys(key for key, origin in origins if origin["source"] == "inferred")):
        yield f"These settings were inferred from the spectra: {', '.join(inferred)}."
    if any(run.facts.get("coadded") for run in subject.runs.values()):
        yield "Repeated scans of a precursor were added up before the search."


def _settings(settings: Settings) -> Iterator[str]:
    enzyme, values = settings.enzyme, settings.to_dict()
    cleaved = f"cleaved by {enzyme.name}, with up to {counted(settings.missed_cleavages, 'missed cleavage')}"
    yield (
        f"Peptides of {_span(settings.length)} residues and an MH+ of {_span(settings.mass_range)} Da were "
        f"{cleaved if enzyme.specific_ends else 'cleaved without specificity'}."
    )
    most = f", with up to {settings.max_variable_mods} variable ones on a peptide" * bool(settings.variable_mod)
    yield f"Modifications were {describe(settings.fixed_mod, settings.variable_mod)}{most}."
    tolerance = f"{settings.precursor_tol.value:g} {settings.precursor_tol.unit}"
    isotopes = f", with isotope errors of {values['isotopes'].replace(',', ', ')}" * any(settings.isotopes)
    yield f"The precursor tolerance was {tolerance}{isotopes}."
    for kind in ("precursor", "fragment"):
        if offset_ppm := values[f"{kind}-offset-ppm"]:
            yield f"The {kind} masses were corrected for an offset of {offset_ppm:+g} ppm."
    if settings.scoring != "xcorr":
        yield "Candidates were scored by the SEQUEST method of 1994, with average masses and unit bins."
    elif settings.fragment_bin:
        yield f"Candidates were scored by XCorr, with fragment bins of {settings.fragment_bin:g} m/z."
    else:
        yield "Candidates were scored by XCorr, with fragment bins of 0.02 m/z, or 1.0005 m/z for ion trap scans."


def _confidence(found: FinalResults) -> Iterator[str]:
    judgement = found.judgement
    if any(each.further.any() for each in judgement.verdicts.values()):
        yield "Isolation windows were searched for further, co-isolated peptides, whose FDR was controlled separately."
    if judgement.rescored:
        yield f"Matches were rescored by {_MODELS[found.settings.rescoring]}, in five-fold cross-validation."
    yield (
        f"The false discovery rate was held at {100 * found.settings.fdr:g}%"
        f"{' over all runs together' * (len(found.matches) > 1)} for PSMs, by target-decoy competition, and for "
        "peptides and for parsimonious protein groups, by picked competition."
    )
    rules = {"PSMs": judgement.rule, "peptides": judgement.peptides.rule}
    if judgement.groups:
        rules["protein groups"] = judgement.groups[0].rule
    if few := [level for level, rule in rules.items() if rule == EVALUE]:
        yield f"The {' and '.join(few)} were too few for that, so the Benjamini-Hochberg rule was used on E-values."
    yield f"This gave {accepted_text(found)}."


def _amounts(found: FinalResults) -> Sequence[str]:
    return found.amounts.method if (found.amounts.proteins > 0).any() else ()


def _span(ends: tuple[int, int]) -> str:
    return f"{ends[0]} to {ends[1]}"
