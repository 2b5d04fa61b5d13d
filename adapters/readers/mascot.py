"""The search parameters that an MGF file carries above its first spectrum, as our settings."""

import logging
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from pepstream.adapters.readers import formats, mgf
from pepstream.engine.errors import InputError
from pepstream.engine.settings import Settings, with_fragment_bin
from pepstream.engine.text.files import decode, naming, read_chunks
from pepstream.engine.text.numbers import parse_number

log = logging.getLogger(__name__)

_SETTINGS = {
    "MODS": "fixed-mod",
    "IT_MODS": "variable-mod",
    "TOL": "precursor-tol",
    "ITOL": "fragment-bin",
    "CLE": "enzyme",
    "PFA": "missed-cleavages",
    "PEP_ISOTOPE_ERROR": "isotopes",
}
_OLD_NAMES = {"met ox": "Oxidation:M", "cys b propionamide": "Propionamide:C"}
_SPELLINGS = {"carbamidomethylation": "Carbamidomethyl", "deamidation": "Deamidated", "phosphorylation": "Phospho"}
_ENZYMES = {"v8-de": "glu-c", "pepsina": "pepsin", "lys-c/p": "lys-c"}


def embedded_settings(path: Path | str, overridden: Collection[str] = ()) -> dict[str, Any]:
    """Keys for `Settings.parse`; none unless the file is an MGF. Those in `overridden` are neither read nor checked."""
    path = Path(path)
    keys = _global_keys(path)
    with naming(path):
        settings = {}
        for key, (value, line) in keys.items():
            if value and key in _SETTINGS and (name := _SETTINGS[key]) not in overridden:
                try:
                    settings[name] = _translate(key, value, keys.get(key + "U", ("Da", 0))[0] or "Da")
                    Settings.parse({name: settings[name]})
                except InputError as error:
                    raise InputError(f"line {line}: {key}: {error}; or override it with --{name}") from None
        return settings


def warn_of_own_settings(path: Path) -> None:
    """For a file that is sent to a service."""
    with suppress(InputError):  # reading its spectra has named the fault
        keys = _global_keys(path)
        if own := [name for key, name in _SETTINGS.items() if keys.get(key, ("", 0))[0]]:
            log.warning("%s: the service's settings apply, not the file's own %s", path.name, ", ".join(own))


def _global_keys(path: Path) -> mgf.Keys:
    with naming(path):
        if formats.vendor_reader(path):
            return {}
        reader, texts = formats.recognise(decode(read_chunks(path), path))
        keys = mgf.global_keys(texts) if reader is mgf.read else {}
    if keys.get("MASS", ("", 0))[0].lower() == "average":
        log.warning("%s says MASS=Average, but its masses are searched as monoisotopic ones", path.name)
    return keys


def _translate(key: str, value: str, unit: str) -> Any:
    match key:
        case "MODS" | "IT_MODS":
            return [_modification(name.strip()) for name in re.split("[,;]", value) if name.strip()]
        case "TOL":
            return f"{parse_number(value):f}{unit}"
        case "ITOL":
            width_da = parse_number(value) * {"ppm": 1e-3, "mmu": 1e-3, "%": 10}.get(unit.lower(), 1)  # at m/z 1000
            return with_fragment_bin({"fragment-tol": f"{width_da:f}Da"})["fragment-bin"]
        case "CLE":
            return _ENZYMES.get(value.lower(), value)
        case "PEP_ISOTOPE_ERROR":
            return list(range(min(int(parse_number(value)), 5) + 1))
    return value


def _modification(text: str) -> str:
    """`Gln->pyro-Glu (N-term Q)` becomes `Gln->pyro-Glu:N-term-Q`."""
    name, bracket, site = text.removesuffix(")").rpartition("(")
    if not bracket:
        return _OLD_NAMES.get(text.lower(), text)
    return f"{_SPELLINGS.get(name.strip().lower(), name.strip())}:{'-'.join(site.split())}"
