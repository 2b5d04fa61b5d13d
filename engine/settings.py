"""Search settings. One table defines each as a flag, a key of the config file and a stored value."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from pepstream.engine.chemistry.enzymes import Enzyme, parse_enzyme
from pepstream.engine.chemistry.modifications import Modification, parse_modification
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.errors import InputError
from pepstream.engine.text.options import setting_key, unknown_key

LONGEST_PEPTIDE = 60  # with both termini, a peptide fits one cache line
HEAVIEST_PEPTIDE_DA = 12_000
HIGHEST_CHARGE = 8
MOST_VARIABLE_KINDS = 8
MOST_VARIABLE_MODS = 5

# Starting settings for the usual experiments. What is given beside one wins over it.
_HLA = {"enzyme": "none", "fixed-mod": "none", "isotopes": "0,1"}

PRESETS: dict[str, dict[str, Any]] = {
    "tryptic": {"enzyme": "trypsin", "length": "7-50", "fixed-mod": "C+57.021464", "variable-mod": "M+15.9949"},
    "tmt": {"fixed-mod": ["Carbamidomethyl:C", "TMT6plex:K", "TMT6plex:nterm"], "mass-range": "600-6000"},
    "tmtpro": {"fixed-mod": ["Carbamidomethyl:C", "TMTpro:K", "TMTpro:nterm"], "mass-range": "600-6000"},
    "phospho": {"variable-mod": ["M+15.9949", "Phospho:STY"]},
    "hla-1": {**_HLA, "length": "8-15", "charges": "1,2,3"},
    "hla-2": {**_HLA, "length": "12-25", "charges": "2,3,4"},
    "ion-trap": {"fragment-bin": 1.0005, "precursor-tol": "3Da", "isotopes": "0"},
}


def _number(kind: Callable[[str], float], low: float, high: float) -> Callable[[Any], Any]:
    def parse(value: Any) -> float:
        try:
            number = kind(str(value))
        except ValueError:
            number = math.nan
        if not low <= number <= high:
            raise InputError(f"{value!r} is not a {'whole ' * (kind is int)}number from {low:g} to {high:g}")
        return number

    return parse


def _range(low: int, high: int) -> Callable[[Any], tuple[int, int]]:
    def parse(value: Any) -> tuple[int, int]:
        ends = [_number(int, low, high)(end) for end in (value if isinstance(value, list) else str(value).split("-"))]
        if len(ends) not in (1, 2) or ends[0] > ends[-1]:
            raise InputError(f"{value!r} is not a range: write the low end, a hyphen and the high end")
        return ends[0], ends[-1]

    return parse


def _integers(low: int, high: int) -> Callable[[Any], tuple[int, ...]]:
    def parse(value: Any) -> tuple[int, ...]:
        items = value if value and isinstance(value, list) else re.split(r"[,; ]+", str(value).strip())
        return tuple(sorted({_number(int, low, high)(item) for item in items}))

    return parse


def _choice(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if str(value).lower() not in choices:
            raise InputError(f"{value!r} is not one of {', '.join(choices)}")
        return str(value).lower()

    return parse


def _switch(value: Any) -> bool:
    return _choice("on", "off", "true", "false", "yes", "no")(value) in ("on", "true", "yes")


def _or_auto(parse: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if str(value).lower() == "auto" else parse(value)


def _modifications(value: Any) -> tuple[Modification, ...]:
    texts = [str(text) for text in (value if isinstance(value, list) else [value])]
    return tuple(dict.fromkeys(parse_modification(text) for text in texts if text.lower() != "none"))


def _variable_modifications(value: Any) -> tuple[Modification, ...]:
    """`Phospho:ST` and `Phospho:Y` become one kind, so that localisation weighs all its sites against each other."""
    kinds: dict[object, Modification] = {}
    for each in _modifications(value):
        key = each if each.terminus else each.name
        kind = kinds.get(key, each)
        kinds[key] = replace(kind, residues="".join(sorted({*kind.residues, *each.residues})))
    return tuple(kinds.values())


def _setting(default: Any, parse: Callable[[Any], Any], text: str, joiner: str = ",") -> Any:
    return field(default=parse(default), metadata={"default": default, "parse": parse, "help": text, "joiner": joiner})


@dataclass(frozen=True)
class Settings:
    """Make one with `Settings.parse`, which checks the values. None stands for `auto`."""

    enzyme: Enzyme = _setting("trypsin", lambda v: parse_enzyme(str(v)), "a protease, semi-NAME, or none")
    missed_cleavages: int = _setting(2, _number(int, 0, 9), "most cleavage sites inside a peptide")
    clip_methionine: bool = _setting("off", _switch, "also search proteins without their first methionine")
    length: tuple[int, int] = _setting("7-50", _range(3, LONGEST_PEPTIDE), "residues in a peptide", "-")
    mass_range: tuple[int, int] = _setting("600-5000", _range(200, HEAVIEST_PEPTIDE_DA), "MH+ of a precursor", "-")
    precursor_tol: Tolerance = _setting("20ppm", lambda v: Tolerance.parse(str(v)), "in ppm or Da")
    isotopes: tuple[int, ...] = _setting("0,1,2", _integers(-3, 5), "isotope peaks that the precursor may be")
    charges: tuple[int, ...] = _setting("2,3", _integers(1, HIGHEST_CHARGE), "charges to try when a scan has none")
    fixed_mod: tuple[Modification, ...] = _setting("C+57.021464", _modifications, "on every such site")
    variable_mod: tuple[Modification, ...] = _setting("M+15.9949", _variable_modifications, "tried with and without")
    max_variable_mods: int = _setting(3, _number(int, 0, MOST_VARIABLE_MODS), "on one peptide")
    fragment_bin: float | None = _setting(
        "auto", _or_auto(_number(float, 0.005, 3)), "m/z; auto is 1.0005 for an ion trap's scans, else 0.02"
    )
    fragment_offset: float | None = _setting(
        "auto", _or_auto(_number(float, 0, 1)), "in bins; auto is 0 for bins under 0.5, else 0.4"
    )
    flanks: bool | None = _setting(
        "auto", _or_auto(_switch), "count a fragment's neighbouring bins at half weight; auto is on for bins under 0.5"
    )
    ions: str | None = _setting(
        "auto", _or_auto(_choice("by", "cz", "bycz")), "by, cz or bycz; auto follows each scan's activation"
    )
    scoring: str = _setting("xcorr", _choice("xcorr", "sequest-1994"), "xcorr or sequest-1994")
    rescoring: str = _setting("linear", _choice("linear", "neural", "none"), "linear, neural or none")
    chimeric: bool | None = _setting(
        "auto", _or_auto(_switch), "look for further peptides in the isolation window; auto is on with MS1 scans"
    )
    fdr: float = _setting(0.01, _number(float, 1e-6, 0.5), "false discovery rate at which matches are accepted")

    def __post_init__(self) -> None:
        if len(self.variable_mod) > MOST_VARIABLE_KINDS:
            raise InputError(f"variable-mod: at most {MOST_VARIABLE_KINDS} kinds can be searched at once")

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Read settings as a user writes them: `{"preset": "tmt", "precursor-tol": "10ppm"}`."""
        given = {setting_key(key): value for key, value in values.items()}
        if "preset" in given:
            given = {**PRESETS[_named("preset", _choice(*PRESETS), given.pop("preset"))], **given}
        if str(given.get("scoring")).lower() == "sequest-1994":
            given = {"enzyme": "none", "variable-mod": "none", "isotopes": "0", **given}
        parsers = {setting_key(each.name): each.metadata["parse"] for each in fields(cls)}
        for key in given.keys() - parsers.keys():
            raise InputError(unknown_key(key, parsers, "setting"))
        return cls(**{key.replace("-", "_"): _named(key, parsers[key], value) for key, value in given.items()})

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `parse` reads back."""
        return {
            setting_key(each.name): _plain(getattr(self, each.name), each.metadata["joiner"]) for each in fields(self)
        }


def preset_keys(name: object) -> set[str]:
    """The settings that a preset speaks of. An unknown one is refused when the settings are parsed."""
    return set(PRESETS.get(str(name).lower(), ()))


def _named(key: str, parse: Callable[[Any], Any], value: Any) -> Any:
    try:
        return parse(value)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _plain(value: Any, joiner: str) -> Any:
    match value:
        case None:
            return "auto"
        case Enzyme():
            return value.name
        case Tolerance():
            return str(value)
        case (int(), *_):
            return joiner.join(map(str, value))
        case tuple():
            return [str(modification) for modification in value]
    return value
