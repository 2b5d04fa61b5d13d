"""The changes to a search's settings that an inspection may propose."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from pepstream.engine.chemistry.enzymes import parse_enzyme
from pepstream.engine.chemistry.modifications import Modification, parse_modification
from pepstream.engine.inspection.report import DATABASE
from pepstream.engine.settings import PRESETS, Settings
from pepstream.engine.text.options import setting_key

_LABELS_BY_PRESET = {"TMT": "tmt", "TMTpro": "tmtpro", "iTRAQ4": "itraq4", "iTRAQ8": "itraq8"}


@dataclass(frozen=True)
class Change:
    """One answer to one question. Of the changes with one `slot`, only one can be made."""

    subject: str
    name: str  # as in "TMT" or "lys-c"
    values: tuple[tuple[str, Any], ...] = ()  # fields of Settings or the database, the main one first, and their values
    fixed: tuple[Modification, ...] = ()  # take the place of those on the same sites
    variable: tuple[Modification, ...] = ()  # are added
    least_gain: float = 0.03  # in matches; more for what makes every search slower. Below 0 if `sign` is proof enough
    sign: str = field(default="", compare=False)  # what else speaks for it
    is_extra: bool = False  # it may be made beside others of its subject

    @property
    def slot(self) -> str:
        return self.name if self.is_extra else self.subject

    def apply(self, database: str, settings: Settings) -> tuple[str, Settings]:
        values = dict(self.values)
        if self.fixed:
            kept = [each for each in settings.fixed_mod if not any(map(each.meets, self.fixed))]
            values["fixed_mod"] = (*kept, *(each for each in self.fixed if each.mass_da))
        if self.variable:
            values["variable_mod"] = (*settings.variable_mod, *self.variable)
        return values.pop(DATABASE, database), replace(settings, **values)

    def keeping(self, given: Collection[str]) -> "Change":
        """What is left of it if these settings must stay: nothing, if its main setting is among them."""
        main = "fixed-mod" if self.fixed else "variable-mod" if self.variable else setting_key(self.values[0][0])
        if main in given:
            return self.undone()
        return replace(self, values=tuple(each for each in self.values if setting_key(each[0]) not in given))

    def undone(self) -> "Change":
        """One of the same slot that changes nothing."""
        return replace(self, values=(), fixed=(), variable=())


def change(subject: str, name: str, sign: str = "", least_gain: float = 0.03, **values: Any) -> Change:
    """One that sets fields of Settings."""
    return Change(subject, name, tuple(values.items()), least_gain=least_gain, sign=sign)


def organism(name: str) -> Change:
    return change("organism", name, least_gain=0.05, database=name)


def enzyme(name: str, sign: str = "", **others: Any) -> Change:
    chosen = parse_enzyme(name)
    values = {"missed_cleavages": Settings.missed_cleavages * max(len(chosen.parts), 1), **others}
    return change("enzyme", name, sign, 0.05 if chosen.specific_ends == 2 else 0.2, enzyme=chosen, **values)


def _mods(texts: Iterable[str]) -> tuple[Modification, ...]:
    return tuple(map(parse_modification, texts))


def _on_amines(name: str) -> tuple[Modification, ...]:
    return _mods((f"{name}:K", f"{name}:nterm"))


def _isobaric(name: str, preset: str) -> Change:
    mass_range = Settings.parse({"preset": preset}).mass_range
    return Change("label", name, (("mass_range", mass_range),), _mods(PRESETS[preset]["fixed-mod"][1:]))


def _variable(subject: str, name: str, *texts: str, least_gain: float = 0.15) -> Change:
    return Change(subject, name, variable=_mods(texts), least_gain=least_gain, is_extra=True)


ISOBARIC = {name: _isobaric(name, preset) for name, preset in _LABELS_BY_PRESET.items()}
NO_LABEL = Change("label", "none", fixed=(Modification(0, "K"), Modification(0, terminus="nterm")))
_DIMETHYL = {"light": "Dimethyl", "medium": "Dimethyl:2H(4)", "heavy": "Dimethyl:2H(6)13C(2)"}
DIMETHYL = [Change("label", f"{form} dimethyl", fixed=_on_amines(name)) for form, name in _DIMETHYL.items()]
# The further channels of a sample whose first is fixed.
DIMETHYL_CHANNELS = [
    _variable("label", f"{form} dimethyl as a further channel", f"{name}:K", f"{name}:nterm", least_gain=0.1)
    for form, name in _DIMETHYL.items()
]
SILAC = {
    name: _variable("label", f"SILAC {name}", text, least_gain=0.05)
    for name, text in {
        "Lys8": "Label:13C(6)15N(2):K",
        "Arg10": "Label:13C(6)15N(4):R",
        "Lys6": "Label:13C(6):K",
        "Arg6": "Label:13C(6):R",
        "Lys4": "Label:2H(4):K",
    }.items()
}
PHOSPHATE = _variable("modification", "phosphate", "Phospho:STY")
MODIFICATIONS = [
    PHOSPHATE,
    _variable("modification", "diglycine on lysine", "GG:K"),
    _variable("modification", "acetyl on lysine", "Acetyl:K"),
    _variable("modification", "deamidation", "Deamidated:NQ"),
    _variable("modification", "oxidised methionine", "Oxidation:M"),
    _variable("modification", "hydroxyproline", "Oxidation:P"),
    _variable("modification", "carbamylation", "Carbamyl:K", "Carbamyl:nterm"),
]
CYSTEINE = [
    Change("cysteine", name, fixed=(parse_modification(f"{reagent}:C") if reagent else Modification(0, "C"),),
           least_gain=0.02)
    for name, reagent in {
        "carbamidomethyl (iodoacetamide or chloroacetamide)": "Carbamidomethyl",
        "not alkylated": "",
        "methylthio (MMTS)": "Methylthio",
        "N-ethylmaleimide": "Nethylmaleimide",
        "propionamide (acrylamide)": "Propionamide",
        "carboxymethyl (iodoacetic acid)": "Carboxymethyl",
        "pyridylethyl (4-vinylpyridine)": "Pyridylethyl",
    }.items()
]  # fmt: skip
