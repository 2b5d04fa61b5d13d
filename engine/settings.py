"""Search settings. One table defines each as a flag, a key of the config file and a stored value."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from pepstream.engine.chemistry.enzymes import Enzyme, parse_enzyme
from pepstream.engine.chemistry.meeting import in_force
from pepstream.engine.chemistry.modifications import Modification, parse_modification
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.chemistry.unimod import unimod_of
from pepstream.engine.errors import InputError
from pepstream.engine.text.options import setting_key, unknown_key

LONGEST_PEPTIDE = 60  # with both termini, a peptide fits one cache line
HEAVIEST_PEPTIDE_DA = 12_000
HIGHEST_CHARGE = 8
MOST_VARIABLE_KINDS = 8
MOST_VARIABLE_MODS = 5
_MOST_MISSED = 9
_MODS = ("fixed_mod", "variable_mod")

# Starting settings for the usual experiments. What is given beside one wins over it.
_HLA = {"enzyme": "none", "fixed-mod": "none", "isotopes": "0,1"}
_LABELS = {"tmt": "TMT6plex", "tmtpro": "TMTpro", "itraq4": "iTRAQ4plex", "itraq8": "iTRAQ8plex"}
_RIVAL_PRESETS = (set(_LABELS), {"tryptic", "hla-1", "hla-2"})  # a sample has one label and one kind of peptides

PRESETS: dict[str, dict[str, Any]] = {
    "tryptic": {"enzyme": "trypsin", "length": "7-50", "fixed-mod": "C+57.021464", "variable-mod": "M+15.9949"},
    **{
        name: {"fixed-mod": ["Carbamidomethyl:C", f"{label}:K", f"{label}:nterm"], "mass-range": "600-6000"}
        for name, label in _LABELS.items()
    },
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


def _ppm(value: Any) -> float:
    return float(_number(float, -2000, 2000)(str(value).lower().removesuffix("ppm")))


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


def _enzyme(value: Any) -> Enzyme:
    return parse_enzyme("+".join(map(str, value)) if isinstance(value, list) else str(value))


def _decoy_mark(value: Any) -> str:
    if not isinstance(value, str) or len(value.split()) != 1:
        raise InputError(f"{value!r} is not auto, none, or the text that a decoy's name starts or ends with")
    return value.lower() if value.lower() in ("auto", "none") else value.strip()


def _modifications(value: Any) -> tuple[Modification, ...]:
    texts = [str(text) for text in (value if isinstance(value, list) else [value])]
    return tuple(dict.fromkeys(parse_modification(text) for text in texts if text.lower() != "none"))


def _variable_modifications(value: Any) -> tuple[Modification, ...]:
    """`Phospho:ST` and `Phospho:Y` become one kind, so that localisation weighs all its sites against each other."""
    kinds: dict[object, Modification] = {}
    for each in _modifications(value):
        key = each if each.terminus else (unimod_of(each.mass_da) or round(each.mass_da, 4), each.loss_da, each.meeting)
        kind = kinds.get(key, each)
        kinds[key] = replace(kind, residues="".join(sorted({*kind.residues, *each.residues})))
    return tuple(kinds.values())


def _setting(default: Any, parse: Callable[[Any], Any], text: str, joiner: str = ",") -> Any:
    return field(default=parse(default), metadata={"default": default, "parse": parse, "help": text, "joiner": joiner})


@dataclass(frozen=True)
class Settings:
    """Make one with `Settings.parse`, which checks the values. None stands for `auto`."""

    enzyme: Enzyme = _setting("trypsin", _enzyme, "a protease, semi-NAME, a rule such as [KR]|{P}, or none")
    missed_cleavages: int = _setting(
        2, _number(int, 0, _MOST_MISSED), "most cleavage sites inside a peptide; the default is for each enzyme"
    )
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
    fasta_decoys: str = _setting(
        "auto", _decoy_mark, "the entries to leave out as decoys: auto, none, or what their names start or end with"
    )
    precursor_offset_ppm: float = _setting(
        0, _ppm, "how much too high the precursors' m/z are measured; the tolerance lies around it"
    )
    fragment_offset_ppm: float = _setting(0, _ppm, "how much too high the fragments' m/z are measured")
    infer: bool = _setting("on", _switch, "work out from the scans the settings that are not given")

    def __post_init__(self) -> None:
        for each in fields(self):  # a program may give a value as a user would write it
            value = getattr(self, each.name)
            if isinstance(value, tuple) and any(isinstance(item, str) for item in value):
                value = list(value)
            is_object = isinstance(each.default, Tolerance | Enzyme | tuple)
            if isinstance(value, str | list) or (is_object and not isinstance(value, type(each.default))):
                object.__setattr__(self, each.name, _named(setting_key(each.name), each.metadata["parse"], value))
        for name, searched in zip(_MODS, in_force(self.fixed_mod, self.variable_mod), strict=True):
            object.__setattr__(self, name, searched)
        if len(self.variable_mod) > MOST_VARIABLE_KINDS:
            raise InputError(f"variable-mod: at most {MOST_VARIABLE_KINDS} kinds can be searched at once")

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Read settings as a user writes them: `{"preset": "tmt", "precursor-tol": "10ppm"}`."""
        given = with_fragment_bin({setting_key(key): value for key, value in values.items()})
        if "preset" in given:
            given = {**_combined(presets_in_force(given.pop("preset"))), **given}
        if str(given.get("scoring")).lower() == "sequest-1994":
            given = {"enzyme": "none", "variable-mod": "none", "isotopes": "0", **given}
        parsers = {setting_key(each.name): each.metadata["parse"] for each in fields(cls)}
        for key in given.keys() - parsers.keys():
            raise InputError(unknown_key(key, parsers, "setting"))
        parsed = {key.replace("-", "_"): _named(key, parsers[key], value) for key, value in given.items()}
        if enzymes := len(parsed.get("enzyme", cls.enzyme).parts):  # each of them misses sites
            parsed.setdefault("missed_cleavages", min(cls.missed_cleavages * enzymes, _MOST_MISSED))
        return cls(**parsed)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `parse` reads back."""
        return {
            setting_key(each.name): _plain(getattr(self, each.name), each.metadata["joiner"]) for each in fields(self)
        }


def preset_names(value: object) -> list[str]:
    """The presets of a list, or of a text such as `tmt,phospho`."""
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return [_named("preset", _choice(*PRESETS), name) for name in re.split(r"[,+;\s]+", text.strip())]


def presets_in_force(value: object) -> list[str]:
    """Those that can be combined. Of two labels, or two kinds of peptides, the last wins."""
    names: list[str] = []
    for name in preset_names(value):
        rivals = next((each for each in _RIVAL_PRESETS if name in each), {name})
        names = [*(each for each in names if each not in rivals), name]
    return names


def preset_keys(value: object) -> set[str]:
    """The settings that presets speak of; none for None."""
    return set() if value is None else set(_combined(presets_in_force(value)))


def given_keys(values: Mapping[str, Any]) -> set[str]:
    """The settings that a user has fixed by these values of `Settings.parse`, through presets too."""
    given = with_fragment_bin({setting_key(key): value for key, value in values.items()})
    return preset_keys(given.pop("preset", None)) | given.keys()


def _combined(names: list[str]) -> dict[str, Any]:
    """A default modification stays if all presets keep it, and the others are pooled. Elsewhere the last wins."""
    values = {key: value for name in names for key, value in PRESETS[name].items()}
    for key, default in ((setting_key(name), getattr(Settings, name)) for name in _MODS):
        if lists := [_modifications(PRESETS[name][key]) for name in names if key in PRESETS[name]]:
            pooled = (each for mods in lists for each in mods)
            values[key] = [str(each) for each in pooled if each not in default or all(each in mods for mods in lists)]
    return values


def with_fragment_bin(values: Mapping[str, Any]) -> dict[str, Any]:
    """With a `fragment-tol` turned into the `fragment-bin` that stands for it. A ppm is taken at m/z 1000."""
    given = dict(values)
    if "fragment-tol" in given:
        if "fragment-bin" in given:
            raise InputError("fragment-tol and fragment-bin set the same thing: give one of them")
        width_mz = _named("fragment-tol", Tolerance.parse, str(given.pop("fragment-tol"))).da_at(1000)
        given["fragment-bin"] = 1.0005 if width_mz >= 0.3 else max(round(width_mz, 6), 0.02)
    return given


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
