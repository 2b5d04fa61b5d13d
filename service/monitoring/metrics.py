"""What /metrics says. Scans are counted once, in each run's figures, and those are added up when Prometheus asks.

A run's name is never a label. An instrument's is, for the first `MOST_INSTRUMENTS` of them.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import accumulate
from typing import Protocol, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.quality.alerts import KINDS
from pepstream.engine.quality.figures import SEARCH_BUCKETS_MS
from pepstream.engine.quantities.labels import LABELS
from pepstream.engine.results import Action

MOST_INSTRUMENTS = 128
SERVICE_ALERTS = ("storage", "watcher_stalled", "browser_stalled", "config_refused")

_REPLY_BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 10, 60)
_COUNTERS = {
    "scans": ("Scans taken, each counted once.", ("instrument", "level")),
    "results": ("MS2 scans answered.", ("instrument", "status")),
    "identifications": ("Matches accepted live.", ("instrument",)),
    "decisions": ("Decisions issued.", ("instrument", "action")),
    "skipped_scans": ("MS2 scans that could not be searched.", ("reason",)),
    "duplicate_scans": ("Scans that were sent again.", ()),
    "stale_decisions": ("Decisions withheld because their time had passed.", ()),
    "errors": ("Messages refused.", ("code",)),
    "alerts": ("Alerts raised.", ("kind",)),
}
_SERVICE_GAUGES = {
    "ready": "1 once scans can be searched.",
    "open_runs": "Runs that are open.",
    "clients": "Connections with a run, or heard from in the last minute.",
    "queue_depth": "Messages that wait for their answer.",
    "unstored_scans": "Scans that are answered and not yet acknowledged.",
    "store_healthy": "0 while the store cannot be written.",
}
_RUN_GAUGES = {
    "run_open": "1 while the instrument's latest run is open.",
    "run_psms": "Matches accepted live in the instrument's latest run.",
    "run_peptides": "Peptides accepted live in the instrument's latest run.",
    "run_proteins": "Protein groups seen live in the instrument's latest run.",
    "identification_ratio": "Share of the recent MS2 scans that were identified.",
    "mass_offset_ppm": "Observed less calculated precursor mass, as fitted for now.",
    "retention_time_error_seconds": "Standard deviation of predicted retention times.",
    "idle_seconds": "Time since the open run's last scan.",
}
# By their key among the run's "ms1_features". These count only features of charge 2 or more that have ended.
_FEATURE_GAUGES = {
    "features": ("run_features", "MS1 features in the instrument's latest run."),
    "fwhm_s": ("peak_width_seconds", "Median FWHM of the recent strong features."),
    "points_across_peak": ("points_across_peak", "Median number of MS1 scans across a peak's base."),
    "apex_offset_s": ("apex_offset_seconds", "Median time from a feature's apex to its MS2 scan."),
    "apex_distance_fwhm": ("apex_distance_ratio", "Median size of that time, in FWHMs."),
    "fragmented_share": ("features_fragmented_ratio", "Share of the run's features that were fragmented."),
    "identified_share": ("features_identified_ratio", "Share of the run's features that were identified."),
}
_CHANNELS = dict.fromkeys(channel for label in LABELS for channel in label.channels)

Counts = dict[tuple[str, ...], float]  # by a metric's name followed by its labels


class Watched(Protocol):
    """What the metrics need of a run in memory."""

    instrument: str | None
    analysis: RunAnalysis
    heard_s: float

    @property
    def idle_s(self) -> float: ...


class Metrics(Collector):
    """`state` gives the values of the service's own gauges."""

    def __init__(self, state: Callable[[], Mapping[str, float]]) -> None:
        self.duplicates = 0
        self.errors = Counter({"invalid": 0})
        self.alerts = Counter(dict.fromkeys((*KINDS, *SERVICE_ALERTS), 0))
        self._state = state
        self._reply_buckets, self._reply_s = [0] * (len(_REPLY_BUCKETS_S) + 1), 0.0
        self._settled: Counts = {("stale_decisions",): 0}  # closed runs, less what resumed ones had counted before
        self._open: dict[Watched, str] = {}
        self._last_gauges: dict[str, dict[str, float | None]] = {}  # by instrument
        self._build = version("pepstream")
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        self.add_collector = self._registry.register
        ProcessCollector(registry=self._registry)

    def time_reply(self, duration_s: float) -> None:
        self._reply_buckets[bisect_left(_REPLY_BUCKETS_S, duration_s)] += 1
        self._reply_s += duration_s

    def watch(self, run: Watched) -> None:
        instrument = run.instrument or "unnamed"
        if instrument not in self._last_gauges and len(self._last_gauges) >= MOST_INSTRUMENTS:
            instrument = "other"
        self._last_gauges[instrument], self._open[run] = {}, instrument
        _add(self._settled, _counts(run.analysis, instrument), -1)

    def retire(self, run: Watched) -> None:
        instrument = self._open.pop(run)
        _add(self._settled, _counts(run.analysis, instrument))
        self._last_gauges[instrument] = _gauges(run) | {"run_open": 0, "idle_seconds": None}

    def total(self, name: str) -> int:
        return int(sum(count for key, count in self._counts().items() if key[0] == name))

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        counts = self._counts()
        for name, (text, labels) in _COUNTERS.items():
            counter = CounterMetricFamily(f"pepstream_{name}", text, labels=labels)
            for key, count in counts.items():
                if key[0] == name:
                    counter.add_metric(key[1:], count)
            yield counter
        searches = [counts.get(("search", str(number)), 0) for number in range(len(SEARCH_BUCKETS_MS) + 1)]
        bounds_s, search_s = [ms / 1e3 for ms in SEARCH_BUCKETS_MS], counts.get(("search_ms",), 0) / 1e3
        yield _histogram("search", "From decoded scan to scored match.", bounds_s, searches, search_s)
        text = "From a scan's arrival to its result's sending."
        yield _histogram("reply", text, _REPLY_BUCKETS_S, self._reply_buckets, self._reply_s)
        yield _gauge("build_info", "The release that is running.", ["version"], [([self._build], 1)])
        for name, value in self._state().items():
            yield _gauge(name, _SERVICE_GAUGES[name], [], [([], value)])
        yield from self._instruments()

    def _instruments(self) -> Iterator[Metric]:
        latest = {instrument: run for run, instrument in sorted(self._open.items(), key=lambda item: item[0].heard_s)}
        gauges = self._last_gauges | {instrument: _gauges(run) for instrument, run in latest.items()}
        for name, text in (*_RUN_GAUGES.items(), *_FEATURE_GAUGES.values()):
            yield _gauge(name, text, ["instrument"], [([key], values.get(name)) for key, values in gauges.items()])
        shares = [([key, each], values.get(f"channel {each}")) for key, values in gauges.items() for each in _CHANNELS]
        text = "A channel's share of the reporter ions in the run's accepted scans."
        yield _gauge("reporter_channel_ratio", text, ["instrument", "channel"], shares)
        active = {
            (instrument, alert.kind) for run, instrument in self._open.items() for alert in run.analysis.monitor.active
        }
        samples = [([instrument, kind], (instrument, kind) in active) for instrument in gauges for kind in KINDS]
        yield _gauge("alert_active", "1 while an open run has the alert.", ["instrument", "kind"], samples)

    def _counts(self) -> Counts:
        counts = self._settled | {("duplicate_scans",): self.duplicates}
        counts |= {("errors", code): count for code, count in self.errors.items()}
        counts |= {("alerts", kind): count for kind, count in self.alerts.items()}
        for run, instrument in self._open.items():
            _add(counts, _counts(run.analysis, instrument))
        return counts


def _counts(analysis: RunAnalysis, instrument: str) -> Counts:
    figures = analysis.figures
    skipped = figures.skipped.total()
    return {
        ("stale_decisions",): analysis.stale_decisions,
        ("scans", instrument, "1"): figures.ms1,
        ("scans", instrument, "2"): figures.ms2,
        ("results", instrument, "identified"): figures.psms,
        ("results", instrument, "unidentified"): figures.ms2 - figures.psms - skipped,
        ("results", instrument, "skipped"): skipped,
        ("identifications", instrument): figures.psms,
        ("search_ms",): figures.search_ms,
        **{("search", str(number)): count for number, count in enumerate(figures.search_buckets)},
        **{("decisions", instrument, action): figures.decisions[action] for action in get_args(Action)},
        **{("skipped_scans", reason): count for reason, count in {"no precursor": 0, **figures.skipped}.items()},
    }


def _add(total: Counts, counts: Counts, sign: int = 1) -> None:
    for key, count in counts.items():
        total[key] = total.get(key, 0) + sign * count


def _gauges(run: Watched) -> dict[str, float | None]:
    totals, fitted_ppm = run.analysis.figures.totals(), run.analysis.confidence.mass_offset_ppm()
    features = totals["ms1_features"]
    return {
        **{name: features[key] for key, (name, _) in _FEATURE_GAUGES.items()},
        **{f"channel {channel}": share for channel, share in (features["channel_shares"] or {}).items()},
        "run_open": 1,
        "run_psms": totals["psms"],
        "run_peptides": totals["peptides"],
        "run_proteins": totals["proteins"],
        "identification_ratio": totals["recent_id_rate"],
        "mass_offset_ppm": totals["recent_ppm"] if fitted_ppm is None else fitted_ppm,
        "retention_time_error_seconds": run.analysis.confidence.rt_error_s,
        "idle_seconds": run.idle_s,
    }


def _gauge(name: str, text: str, labels: list[str], samples: Iterable[tuple[list[str], float | None]]) -> Metric:
    gauge = GaugeMetricFamily(f"pepstream_{name}", text, labels=labels)
    for values, number in samples:
        if number is not None:
            gauge.add_metric(values, float(number))
    return gauge


def _histogram(name: str, text: str, bounds_s: Sequence[float], counts: Iterable[float], sum_s: float) -> Metric:
    buckets = list(zip([*(f"{bound:g}" for bound in bounds_s), "+Inf"], accumulate(counts), strict=True))
    return HistogramMetricFamily(f"pepstream_{name}_duration_seconds", text, buckets=buckets, sum_value=sum_s)
