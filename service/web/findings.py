"""What the second look found, with what the pages say beside it."""

from dataclasses import asdict
from typing import Any

from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.second_look.selection import Coverage
from pepstream.engine.settings import Settings
from pepstream.service.exports.shifts import Survey, plot
from pepstream.service.store.browse import accepted_matches, stored_proteins
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.second_look import stored_coverage


def finding_rows(store: Store, run: str, seq: int | None = None) -> list[dict[str, Any]]:
    """All of a run's, or those of one scan.

    `accepted_as` has the scan's own matches that were accepted after all. `changed` has the places, from 0, of the
    residues that are not as in the database.
    """
    rows = [each for each in store.findings(run) if seq in (None, each["seq"])]
    accepted = accepted_matches(store, run, (each["seq"] for each in rows))
    stored = stored_proteins(store, run, (name for each in rows for name in each["proteins"][:1]))
    return [
        {
            **each,
            "accepted_as": accepted[each["seq"]],
            "has_page": not stored.isdisjoint(each["proteins"][:1]),
            "changed": _changed(each["peptide"], each["proforma"]),
        }
        for each in rows
    ]


def survey_of(store: Store, info: RunInfo) -> dict[str, Any]:
    """The findings by their mass shift, and what they say of the sample's preparation."""
    findings = [Finding.from_dict(each) for each in store.findings(info.name)]
    survey = Survey.of(findings, stored_coverage(store, info.name), Settings.parse(info.settings))
    return {
        "was_on": bool(findings or survey.coverage.scans),
        "unfinished": unfinished(info, survey.coverage),
        "shifts": [{**asdict(each), "sites": each.sites_text} for each in survey.shifts],
        "shares": list(map(str, survey.shares)) if survey.coverage.scans else [],
        "plot": plot(survey.shifts) if any(each.shift_da for each in survey.shifts) else None,
    }


def unfinished(info: RunInfo, done: Coverage) -> list[str]:
    """A sentence, if the second look was on and has not been through all of a closed run."""
    if not (info.closed and done.scans) or (done.scans >= info.scans and done.examined == done.chosen):
        return []
    percent = int(100 * min(done.scans / info.scans, 1) * done.examined / max(done.chosen, 1))
    return [
        f"The second look has been through {percent}% of this run. If that does not grow, it was cut off by a stop of "
        "the service, or fell too far behind: `pepstream search --run NAME --second-look` looks at a stored run."
    ]


def _changed(known: str, seen: str) -> list[int]:
    """Substitutions only: a mass shift is marked as any modification is."""
    before, after = (fold_isoleucine(Peptide.parse(each).sequence) for each in (known, seen))
    return [place for place, letter in enumerate(after) if len(before) == len(after) and letter != before[place]]
