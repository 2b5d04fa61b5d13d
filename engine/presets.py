"""Starting settings for the usual experiments. Whatever else is given wins over them."""

from typing import Any

_HLA = {"enzyme": "none", "fixed-mod": "none", "isotopes": "0,1"}

PRESETS: dict[str, dict[str, Any]] = {
    "tryptic": {},
    "tmt": {"fixed-mod": ["Carbamidomethyl:C", "TMT6plex:K", "TMT6plex:nterm"], "mass-range": "600-6000"},
    "tmtpro": {"fixed-mod": ["Carbamidomethyl:C", "TMTpro:K", "TMTpro:nterm"], "mass-range": "600-6000"},
    "phospho": {"variable-mod": ["M+15.9949", "Phospho:STY"]},
    "hla-1": {**_HLA, "length": "8-15", "charges": "1,2,3"},
    "hla-2": {**_HLA, "length": "12-25", "charges": "2,3,4"},
    "ion-trap": {"fragment-bin": 1.0005, "precursor-tol": "3Da", "isotopes": "0"},
}
