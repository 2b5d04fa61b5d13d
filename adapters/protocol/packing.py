"""Frames from scans, results and decisions."""

import reprlib
import threading
from collections.abc import Iterable, Mapping
from typing import Any

import msgpack
import numpy as np

from pepstream.adapters.protocol.values import (
    INTENSITY_TYPE,
    MAX_ID_LENGTH,
    MAX_PROTEINS,
    MZ_TYPE,
    VERSION,
    Message,
    ProtocolError,
)
from pepstream.engine.results import Decision, Match, Result, Verdict, further_psms
from pepstream.engine.scan import Precursor, Scan


def pack(kind: str, /, **keys: Any) -> bytes:
    return _packed({"v": VERSION, "type": kind, **keys})


def pack_error(error: ProtocolError) -> bytes:
    return pack("error", code=error.code, message=error.message, **_known(run=error.run, seq=error.seq))


def pack_scan(run: str, seq: int, scan: Scan) -> bytes:
    keys = _known(
        scan=scan.number,
        id=scan.id and scan.id[:MAX_ID_LENGTH],
        rt=scan.rt_s,
        injection_ms=scan.injection_ms,
        analyzer=scan.analyzer,
        activation=scan.activation,
        faims_v=scan.faims_v,
        ion_mobility=scan.ion_mobility,
        profile=scan.profile or None,
        index=scan.index,
        polarity=scan.polarity,
        parent=scan.parent,
    )
    if scan.precursor:
        keys["precursor"] = _precursor_map(scan.precursor)
    if scan.further_precursors:
        keys["further_precursors"] = [_precursor_map(ion) for ion in scan.further_precursors]
    if file := scan.file:
        keys["file"] = _known(name=file.name, format=file.format, location=file.location, acquired_at=file.acquired_at)
    if scan.mobilities is not None:
        keys["mobilities"] = np.asarray(scan.mobilities, INTENSITY_TYPE).tobytes()
    mz, intensity = np.asarray(scan.mz, MZ_TYPE).tobytes(), np.asarray(scan.intensity, INTENSITY_TYPE).tobytes()
    return pack("scan", run=run, seq=seq, level=scan.level, **keys, mz=mz, intensity=intensity)


def pack_result(run: str, result: Result, decisions: Iterable[Decision] = (), late_s: float = 0) -> bytes:
    message: Message = {
        "v": VERSION,
        "type": "result",
        "run": run,
        "seq": result.seq,
        "scan": result.scan.number,
        "status": "skipped" if result.skipped else "identified" if result.identified else "unidentified",
        "search_ms": result.search_ms,
        "decisions": [decision_map(decision) for decision in decisions],
    }
    if result.skipped:
        message["reason"] = result.skipped
    if late_s:
        message["late_s"] = round(late_s, 3)
    if result.match:
        message["psm"] = psm = _psm(result.match, result.verdict)
        if second := result.match.second:
            psm["second"] = _further_psm(second, result.verdict.second if result.verdict else None)
    return _packed(message)


def pack_coisolated(run: str, result: Result) -> bytes:
    psms = [_further_psm(match, verdict) for match, verdict in further_psms(result.match, result.verdict)]
    return pack("coisolated", run=run, seq=result.seq, scan=result.scan.number, psms=psms)


def pack_decisions(run: str, decisions: Iterable[Decision], **keys: Any) -> bytes:
    return pack("decisions", run=run, decisions=[decision_map(decision) for decision in decisions], **keys)


_HOW_TO_SCAN = ("injection_ms", "faims_v", "ion_mobility", "parent")


def decision_map(decision: Decision) -> Message:
    keys: Message = {
        "n": decision.n,
        "action": decision.action,
        "mz": decision.mz,
        "charge": decision.charge,
        "ppm": decision.ppm,
        "rt_start": decision.rt_start_s,
        "rt_end": decision.rt_end_s,
        "reason": decision.reason,
        "peptide": decision.peptide,
        "protein": decision.protein,
        "priority": decision.priority,
    }
    if decision.notches:
        keys["notches"] = decision.notches
    for key in _HOW_TO_SCAN:
        if (value := getattr(decision, key)) is not None:
            keys[key] = value
    return keys


def decision_from(keys: Mapping[str, Any]) -> Decision:
    return Decision(
        keys["action"],
        keys["mz"],
        keys["charge"],
        keys["ppm"],
        keys["rt_start"],
        keys["rt_end"],
        keys["reason"],
        keys.get("peptide"),
        keys.get("protein"),
        keys.get("priority") or 0.0,
        tuple(keys.get("notches") or ()),
        keys["n"],
        *map(keys.get, _HOW_TO_SCAN),
    )


def _precursor_map(ion: Precursor) -> Message:
    tried = ion.possible_charges or None
    return _known(
        mz=ion.mz, charge=ion.charge, intensity=ion.intensity, isolation=ion.isolation, possible_charges=tried
    )


def _packed(message: Message) -> bytes:
    return _thread.packer.pack(message)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{reprlib.repr(value)} cannot be sent: use numbers, text, lists and maps")


class _PerThread(threading.local):
    """Making a packer takes as long as packing a result."""

    def __init__(self) -> None:
        self.packer = msgpack.Packer(default=_plain, unicode_errors="replace")


_thread = _PerThread()


def _known(**keys: Any) -> Message:
    return {key: value for key, value in keys.items() if value is not None}


def _psm(match: Match, verdict: Verdict | None) -> Message:
    keys: Message = {
        "peptide": match.peptide,
        "proforma": match.proforma,
        "charge": match.charge,
        "proteins": match.proteins,
        "decoy": match.decoy,
        "xcorr": match.xcorr,
        "delta_cn": match.delta_cn,
        "evalue": match.evalue,
        "ppm": match.ppm,
        "q_value": verdict.q_value if verdict else 1.0,
    }
    if verdict:
        keys["score"], keys["rule"] = verdict.score, verdict.rule
    if len(match.proteins) > MAX_PROTEINS:
        keys["proteins"], keys["protein_count"] = match.proteins[:MAX_PROTEINS], len(match.proteins)
    if match.sites:
        keys["sites"] = match.sites
    return keys


def _further_psm(match: Match, verdict: Verdict | None) -> Message:
    return {**_psm(match, verdict), "accepted": verdict is not None and verdict.accepted, "measured": match.measured}
