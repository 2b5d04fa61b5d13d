"""From some scans to the settings that fit them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.inspection.changes import Change
from pepstream.engine.inspection.inquiry import Changes, Inquiry, with_change, without
from pepstream.engine.inspection.report import DATABASE, Finding, Inspection, Outcome
from pepstream.engine.inspection.sample import is_usable
from pepstream.engine.inspection.signs import Signs
from pepstream.engine.inspection.trials import Comparison, Trial, Trials
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.text.options import setting_key
from pepstream.engine.text.wording import counted

_FEWEST_SCANS, _ENOUGH_SCANS, _MOST_SCANS = 8, 100, 600
_FEWEST_PEPTIDES, _LEAST_SHARE, _MANY_PEPTIDES = 5, 0.06, 50  # of settings that fit
_OPEN_SEARCH_DA = 5
_MOST_PEPTIDES = 400_000_000  # in the index that a choice may lead to: 3.2 GB
_DIA_WINDOW_MZ = 5
# Who gives a tolerance means one around 0.
_CENTRES = {"precursor-tol": "precursor-offset-ppm", "fragment-bin": "fragment-offset-ppm"}
_INFERRED = (
    *("enzyme", "missed_cleavages", "length", "mass_range", "charges", "fixed_mod", "variable_mod", "ions"),
    *("precursor_tol", "isotopes", "precursor_offset_ppm", "fragment_bin", "fragment_offset_ppm"),
)


def inspect(
    scans: Sequence[Scan],
    start: Settings,
    given: Collection[str],
    databases: Mapping[str, Proteome],
    searcher: Searcher | None = None,
) -> Inspection:
    """Judge the settings `start` and the first of the `databases` by these MS2 scans, and look for better ones.

    The settings whose config keys are `given` are kept, and so is the first database if DATABASE is among them.
    The mapping may read its databases lazily. A `searcher` for `start` and the first database saves time. Trial indexes
    are small and stay in memory. The same input gives the same answer.
    """
    database, scans = next(iter(databases)), [_centroided(scan) for scan in scans if is_usable(scan)]
    given = {*given, *(offset for key, offset in _CENTRES.items() if key in given)}
    if why := _beyond_trials(scans, start):
        return Inspection("not_inspected", start, database, f"Settings are not inferred for {why}.")
    if len(scans) < _FEWEST_SCANS:
        return Inspection("too_few", start, database, "There are too few scans to judge the settings by.")
    signs = Signs.read(scans)
    if not signs.of_peptides and len(scans) >= _ENOUGH_SCANS:
        summary = f"Nothing fits: the {len(scans):,} spectra do not look like those of peptides, as in a blank."
        return Inspection("nothing_fits", start, database, summary, scans=len(scans))

    trials = Trials(signs.best_first[:_MOST_SCANS], databases, searcher)
    inquiry = Inquiry(trials, signs, _home(start, given))
    best = inquiry.best()
    if not _fits(inquiry.trial(best)):
        best = ()
    allowed = tuple(_allowed(each, inquiry, best, given, databases) for each in best)
    chosen = best if allowed == best else inquiry.pruned(allowed)
    before, after = trials.run(database, start), inquiry.trial(chosen)

    outcome: Outcome = "fits" if _fits(before) else "nothing_fits" if len(scans) >= _ENOUGH_SCANS else "too_few"
    found, choices = (database, start), list[Finding]()
    if _fits(after) and inquiry.outcome(chosen) != found and _beats(inquiry, chosen, found, after, before):
        choices = [_finding(inquiry, each, chosen, without(chosen, each)) for each in chosen]
        choices += _back_to_defaults(found, inquiry.outcome(chosen), choices, Comparison.of(after, before))
        outcome, found = "better", inquiry.outcome(chosen)
    else:
        after = before
    contradictions = tuple(
        _finding(inquiry, whole, best, with_change(best, part))
        for whole, part in zip(best, allowed, strict=True)
        if inquiry.outcome(best) != inquiry.outcome(with_change(best, part))
        and inquiry.earns(whole, best, with_change(best, part))
    )
    summary = _summary(outcome, Comparison.of(after, before), bool(contradictions), len(databases))
    if len(databases) > 1 and DATABASE not in given and _are_contaminants(after, databases[found[0]]):
        summary += " Nearly all that match are listed as contaminants, so they do not tell the organism."
    counts = len(after), Comparison.of(after, before).counts[1], after.count
    return Inspection(outcome, found[1], found[0], summary, tuple(choices), contradictions, *counts, of_peptides=True)


def _beyond_trials(scans: Sequence[Scan], start: Settings) -> str | None:
    if start.scoring != "xcorr":
        return f"scoring {start.scoring}"
    if start.precursor_tol.da_at(2000) > _OPEN_SEARCH_DA:
        return "an open search"
    windows = [each.isolation for scan in scans if (each := scan.precursor) and each.isolation and not each.charge]
    is_dia = sum(high - low > _DIA_WINDOW_MZ for low, high in windows) > 0.9 * len(scans)
    return "DIA, whose scans have no single precursor" if is_dia else None


def _centroided(scan: Scan) -> Scan:
    if not scan.profile:
        return scan
    mz, intensity = centroid(scan.mz, scan.intensity)
    return replace(scan, mz=mz, intensity=intensity, profile=False)


def _home(start: Settings, given: Collection[str]) -> Settings:
    """What was given, and the defaults. So the answer does not depend on what an earlier run left in `start`."""
    stay = {*given, "missed-cleavages"} if "enzyme" in given else given
    return replace(start, **{name: getattr(Settings, name) for name in _INFERRED if setting_key(name) not in stay})


def _fits(trial: Trial) -> bool:
    """A few matches are no fit: contaminants, and the peptides that organisms share, give those in any sample."""
    return trial.peptides >= _MANY_PEPTIDES or (trial.peptides >= _FEWEST_PEPTIDES and trial.share >= _LEAST_SHARE)


def _are_contaminants(trial: Trial, proteome: Proteome) -> bool:
    listed = [any(map(proteome.is_contaminant, match.proteins)) for _, match in trial.hits()]
    return _fits(trial) and sum(listed) > 0.8 * len(listed)


def _allowed(
    change: Change, inquiry: Inquiry, best: Changes, given: Collection[str], databases: Mapping[str, Proteome]
) -> Change:
    """The part of a change that overrules nothing, and leads to no index of several gigabytes unasked."""
    database, settings = inquiry.outcome(best)
    lengths = settings.length[1] - settings.length[0] + 1
    peptides = len(databases[database].text) * lengths * (1, 0.15, 0)[settings.enzyme.specific_ends]
    if change.subject == "enzyme" and peptides > _MOST_PEPTIDES:
        return change.undone()
    return change.keeping(given)


def _beats(inquiry: Inquiry, chosen: Changes, start: tuple[str, Settings], after: Trial, before: Trial) -> bool:
    """The changes have beaten the defaults. An earlier run's settings, of the same chemistry, must be beaten too."""
    found = inquiry.outcome(chosen)
    chemistry = [(name, each.enzyme, each.fixed_mod, each.variable_mod) for name, each in (found, start)]
    return start == inquiry.outcome(()) or chemistry[0] != chemistry[1] or Comparison.of(after, before).is_clear(0.03)


def _differences(old: tuple[str, Settings], new: tuple[str, Settings]) -> dict[str, Any]:
    before, after = ({DATABASE: database, **settings.to_dict()} for database, settings in (old, new))
    return {key: value for key, value in after.items() if value != before[key]}


def _finding(inquiry: Inquiry, change: Change, changes: Changes, others: Changes) -> Finding:
    facts = "; ".join(filter(None, (change.sign, str(inquiry.compare(changes, others)))))
    values = _differences(inquiry.outcome(others), inquiry.outcome(changes))
    return Finding(change.subject, values, f"{change.subject.capitalize()} {change.name}: {facts}.")


def _back_to_defaults(
    start: tuple[str, Settings], found: tuple[str, Settings], choices: Sequence[Finding], comparison: Comparison
) -> Iterator[Finding]:
    told = {key for each in choices for key in each.values}
    if values := {key: value for key, value in _differences(start, found).items() if key not in told}:
        yield Finding("defaults", values, f"The scans do not call for the earlier settings: {comparison}.")


def _summary(outcome: Outcome, comparison: Comparison, contradicted: bool, organisms: int) -> str:
    scans, count = counted(len(comparison.new), "scan"), comparison.new.count
    if outcome == "better" and count <= comparison.counts[1]:  # chosen by a sign, such as where the peptides end
        return f"Other settings describe the sample better, though no more scans match: of {scans} tried, {count:,} do."
    if outcome == "better":
        return f"Other settings fit better: of {scans} tried, {count:,} match instead of {comparison.counts[1]:,}."
    if outcome == "fits":
        return f"The settings {'give matches' if contradicted else 'fit'}: of {scans} tried, {count:,} match."
    if contradicted:
        return f"The settings that were given do not fit: of {scans} tried, {count:,} match."
    if outcome == "too_few":
        return f"There are too few scans to judge the settings by: of {scans}, {count:,} match."
    database = "the database" if organisms == 1 else f"any of the {organisms} databases"
    return (
        f"Nothing fits: the spectra look like those of peptides, but of {scans} tried, {count:,} match, and no other "
        f"label, enzyme or tolerance helps. The sample's organism may not be in {database}."
    )
