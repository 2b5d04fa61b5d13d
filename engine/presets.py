"""Starting settings for the usual experiments. What is given beside one wins over it."""

from typing import Any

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


def preset_keys(name: object) -> set[str]:
    """The settings that a preset speaks of. An unknown one is refused when the settings are parsed."""
    return set(PRESETS.get(str(name).lower(), ()))
