"""The MS2 format: an `S` line starts a spectrum, `Z` lines give its charges and `I` lines its other values."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pepstream.adapters.readers import values
from pepstream.adapters.readers.records import Record, attempt
from pepstream.adapters.readers.rows import numbered_lines, peak_table
from pepstream.engine.chemistry.masses import PROTON_DA, mz_of
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.text.numbers import parse_number, split_rows

log = logging.getLogger(__name__)

_SAME_MZ = 0.02
_USED = {"filter", "rtime", "rettime", "ioninjectiontime", "instrumenttype", "activationtype"}
_USED |= {"precursorint", "precursorscan"}


@dataclass
class _Record:
    number: int | None
    mz: float | None
    masses: list[tuple[int | None, float]] = field(default_factory=list)  # charge and MH+
    facts: dict[str, str] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    fault: InputError | None = None

    def scan(self) -> Scan:
        if self.fault:
            raise self.fault
        table, facts = peak_table(self.rows, self.lines), self.facts
        scan_filter = facts.get("filter", "")
        minutes = values.number_or_none(facts.get("rtime") or facts.get("rettime"))
        intensity = values.number_or_none(facts.get("precursorint"))
        precursor = values.make_precursor(self.mz, [charge for charge, _ in self.masses], intensity)
        return Scan(
            1 if self.mz is None else 2,  # an MS1 file has the same layout, without the precursor
            *values.tidy(table[:, 0], table[:, 1]),
            precursor=precursor,
            number=self.number,
            id=str(self.number),
            rt_s=None if minutes is None else 60 * minutes,
            injection_ms=values.number_or_none(facts.get("ioninjectiontime")),
            analyzer=values.filter_analyzer(scan_filter or facts.get("instrumenttype", "")),
            activation=values.filter_activation(scan_filter) or values.activation_in(facts.get("activationtype", "")),
            faims_v=values.filter_faims_v(scan_filter),
            polarity=values.filter_polarity(scan_filter) or values.polarity_of(precursor),
            parent=values.whole_or_none(facts.get("precursorscan")) or None,
        )

    @contextmanager
    def noting_fault(self, line: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.fault = self.fault or InputError(f"line {line}: {error}")

    def has_other_mass(self) -> bool:
        mz = self.mz or 0
        return any(z and abs(mz_of(mh_da - PROTON_DA, z) - mz) > _SAME_MZ for z, mh_da in self.masses)


def read(texts: Iterable[str]) -> Iterator[Record]:
    warned, named = False, set(_USED)
    for record in _records(texts):
        if not warned and record.has_other_mass():
            log.warning(
                "scan %s: the mass on a Z line is not that of the m/z on the S line, which is the one searched; "
                "such a file needs a precursor tolerance as wide as the isolation window",
                record.number,
            )
            warned = True
        if unused := record.facts.keys() - named:
            named |= unused
            yield f"the I lines {', '.join(sorted(unused))[:200]}"
        yield attempt("", record.scan)


def _records(texts: Iterable[str]) -> Iterator[_Record]:
    record = None
    for number, line in numbered_lines(texts):
        line = line.strip(" \t;,")
        kind = line[:1].upper()
        if kind == "S" and line[1:2] in " \t;,":
            if record:
                yield record
            record = _Record(None, None)
            with record.noting_fault(number):
                record = _start(split_rows([line[1:]])[0])
        elif record is None or kind in ("", "H", "D", "#"):
            continue
        elif kind in ("Z", "I"):
            if kind == "Z" and len(record.rows) > 1:  # one row may be a damaged I line
                yield record
                record = _Record(None, None, fault=InputError(f"line {number}: a Z line without its S line"))
            with record.noting_fault(number):
                _describe(record, kind, line[1:].lstrip(" \t;,"))
        else:
            record.rows.append(line)
            record.lines.append(number)
            values.check_count(len(record.rows))
    if record:
        yield record


def _start(fields: list[str]) -> _Record:
    if len(fields) < 2:
        raise InputError("an S line must give the first scan, the last scan and the precursor's m/z")
    return _Record(values.whole_or_none(fields[0]), parse_number(fields[2]) if len(fields) > 2 else None)


def _describe(record: _Record, kind: str, text: str) -> None:
    if len(record.masses) + len(record.facts) > 10_000:
        raise InputError("a spectrum has more than 10,000 Z and I lines")
    if kind == "I":
        key, *value = re.split(r"[\s;,]+", text, maxsplit=1)
        record.facts[key.lower()] = "".join(value)
        return
    fields = split_rows([text])[0]
    if len(fields) < 2:
        raise InputError("a Z line must give a charge and an MH+")
    record.masses.append((values.whole_or_none(fields[0]), parse_number(fields[1])))
