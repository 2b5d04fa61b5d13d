"""Answers about instruments: how their last runs ended, their trends, and what people change in either."""

from dataclasses import asdict
from typing import Any

from pepstream.engine.errors import InputError
from pepstream.engine.quality.verdicts import FIGURES
from pepstream.service.store.instruments import Series, all_series, last_runs, last_verdicts, series_columns
from pepstream.service.store.quality import QualityStore
from pepstream.service.store.reader import Store
from pepstream.service.store.replacing import INFERENCE
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.encoding import to_json, with_encoded
from pepstream.service.web.runs import headline, verdict_row, without_scans


def instruments(store: Store, args: Arguments) -> dict[str, Any]:
    """Each instrument's last run or failed file, and all failures that wait for a person."""
    verdicts = _verdicts(store)
    last = {each.instrument: without_scans(each) for each in map(verdicts.get, last_verdicts(store)) if not each.stored}
    for info in filter(None, map(store.find, last_runs(store))):
        unstored = last.get(info.instrument)
        if unstored and unstored["opened_at"] > (info.closed_at or info.opened_at):
            continue
        alerts = {alert["kind"]: alert for alert in store.alerts(info.name)}
        row = headline(info, store.document(info.name, "summary"), verdicts.find(info.name))
        row["inference"] = store.document(info.name, INFERENCE)
        last[info.instrument] = {**row, "alerts": [alert for alert in alerts.values() if alert["active"]]}
    return {"last": list(last.values()), "failures": [verdict_row(each) for each in verdicts.unacknowledged()]}


def trends(store: Store, args: Arguments) -> str:
    """The control charts of the series that is nearest to what was asked for, and which others there are."""
    every = all_series(store)
    if not every:
        return to_json({"series": []})
    shown = max(every, key=lambda series: _nearness(series, args))
    runs, limits = series_columns(store, shown)
    judged_first = sorted(FIGURES, key=lambda figure: figure.bad == "never")
    as_stored = {"measures": runs.pop("measures"), "limits": limits}
    answer = {
        "series": [series._asdict() for series in every],
        "shown": shown._asdict(),
        "runs": runs,
        "figures": [{key: getattr(each, key) for key in ("key", "label", "unit", "signed")} for each in judged_first],
        "notes": [asdict(note) for note in _verdicts(store).notes(shown.instrument)],
    }
    return with_encoded(answer, as_stored)


def verdict(store: Store, args: Arguments) -> dict[str, Any]:
    return verdict_row(_verdicts(store).get(_id(args)))


def acknowledge(store: Store, args: Arguments) -> dict[str, Any]:
    verdicts = _verdicts(store)
    return {"verdicts": [verdict_row(verdicts.acknowledge(number)) for number in _ids(args)]}


def release(store: Store, args: Arguments) -> dict[str, Any]:
    return verdict_row(_verdicts(store).release(_id(args)))


def pin(store: Store, args: Arguments) -> dict[str, Any]:
    return verdict_row(_verdicts(store).pin(_id(args), args.choice("pinned", "yes", "no") == "yes"))


def add_note(store: Store, args: Arguments) -> dict[str, Any]:
    new_baseline = args.choice("new_baseline", "no", "yes") == "yes"
    note = _verdicts(store).add_note(args.get("instrument"), args["text"], args.number("at", float), new_baseline)
    return asdict(note)


def remove_note(store: Store, args: Arguments) -> dict[str, Any]:
    _verdicts(store).remove_note(_id(args))
    return {}


def _verdicts(store: Store) -> QualityStore:
    return QualityStore(store.path.parent)


def _nearness(series: Series, args: Arguments) -> tuple[Any, ...]:
    """An address that names a type names the instrument and the method too, if only by leaving them out."""
    exact = args.get("type") is not None
    asked = {"instrument": series.instrument, "type": series.sample_type, "method": series.method}
    same = [args.get(key) == value and (exact or value is not None) for key, value in asked.items()]
    return *same[:2], series.sample_type == "qc", same[2], series.last_at


def _id(args: Arguments) -> int:
    return _ids(args)[0]


def _ids(args: Arguments) -> list[int]:
    numbers = args["id"].split(",")
    try:
        return [int(number) for number in numbers]
    except ValueError:
        raise InputError(f"id must be a whole number, not {args['id']!r}") from None
