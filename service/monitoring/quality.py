"""What /metrics says of verdicts and QC figures. The gauges come from the store, so they outlive a restart."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pepstream.engine.quality.verdicts import FIGURES
from pepstream.service.monitoring.metrics import MOST_INSTRUMENTS
from pepstream.service.store.database import StoreError
from pepstream.service.store.quality import VERDICTS, QualityStore, RunQuality

_MOST_METHODS = 64  # of all instruments together: the most recently used


class QualityMetrics(Collector):
    """Call `refresh`, on a thread, before it is collected."""

    def __init__(self, store: QualityStore) -> None:
        self._store = store
        self._counts = Counter(dict.fromkeys(VERDICTS, 0))
        self._latest: list[RunQuality] = []
        self._standards: list[RunQuality] = []
        self._waiting: dict[str | None, tuple[int, int]] = {}

    def count(self, run: RunQuality) -> None:
        self._counts[run.verdict] += 1

    def refresh(self) -> None:
        with suppress(StoreError):  # it has its own alert, and the other metrics must be there to tell of it
            self._latest = self._store.latest()[:MOST_INSTRUMENTS]
            self._standards = self._store.latest_standards(_MOST_METHODS)
            self._waiting = self._store.waiting()

    def collect(self) -> Iterator[Metric]:
        total = CounterMetricFamily("pepstream_verdicts", "Runs judged, and files that failed.", labels=["verdict"])
        for verdict, count in self._counts.items():
            total.add_metric([verdict], count)
        yield total
        yield from self._of_instruments()
        yield from self._of_standards()

    def _of_instruments(self) -> list[GaugeMetricFamily]:
        last = _gauge("last_verdict", "Of the instrument's last run: 0 pass, 1 warn, 2 fail.")
        unseen = _gauge("unacknowledged_failures", "Failed runs that nobody has acknowledged.")
        held = _gauge("queue_held", "1 while a gate waits for a person's release.")
        for instrument, run in {each.instrument or "unnamed": each for each in self._latest}.items():
            failures, holds = self._waiting.get(run.instrument, (0, 0))
            for gauge, value in ((last, VERDICTS.index(run.verdict)), (unseen, failures), (held, min(holds, 1))):
                gauge.add_metric([instrument], value)
        return [last, unseen, held]

    def _of_standards(self) -> list[GaugeMetricFamily]:
        verdict = _gauge("qc_verdict", "Of the method's last QC run: 0 pass, 1 warn, 2 fail.", "method")
        acquired = _gauge("qc_acquired_timestamp_seconds", "When the method's last QC run was acquired.", "method")
        figures = _gauge("qc_figure", "A figure of the method's last QC run.", "method", "figure")
        limits = _gauge("qc_limit", "The baseline and the limits that it was held to.", "method", "figure", "limit")
        for labels, run in {
            (each.instrument or "unnamed", each.method or ""): each for each in self._standards
        }.items():
            verdict.add_metric(labels, VERDICTS.index(run.verdict))
            acquired.add_metric(labels, run.acquired_at)
            for key in (figure.key for figure in FIGURES if figure.key in run.measures):
                figures.add_metric([*labels, key], run.measures[key])
                for limit, value in run.limits.get(key, {}).items():
                    if limit != "verdict":
                        limits.add_metric([*labels, key, limit], value)
        return [verdict, acquired, figures, limits]


def _gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"pepstream_{name}", text, labels=["instrument", *labels])
