"""The [alerts] table of the config file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pepstream.engine.errors import InputError
from pepstream.engine.quality.kinds import ALERT_KINDS
from pepstream.engine.text.options import between, parse_options

KINDS = tuple(ALERT_KINDS)


@dataclass(frozen=True)
class AlertOptions:
    """A 0 leaves the value to be worked out from the run and its settings."""

    webhook: str = ""
    mute: tuple[str, ...] = ()
    gradient_start_min: float = between(0, 1e4, 0.0)
    gradient_end_min: float = between(0, 1e4, 0.0)
    drift_ppm: float = between(0, 1e5, 0.0)
    missed_cleavage_share: float = between(0, 1, 0.25)
    keratin_share: float = between(0, 1, 0.3)
    polymer_share: float = between(0, 1, 0.1)
    silence_s: float = between(1, 1e5, 30.0)
    lag_s: float = between(0.1, 1e4, 2.0)

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> Self:
        options: Self = parse_options(cls, table, "[alerts]")
        for kind in options.mute:
            if kind not in KINDS:
                raise InputError(f"[alerts] mute: there is no alert {kind!r}; the alerts are {', '.join(KINDS)}")
        if options.webhook and not re.fullmatch(r"https?://[^\s/?#@]+([/?][!-~]*)?", options.webhook):
            raise InputError("[alerts] webhook must be an http:// or https:// address, without spaces or a user name")
        if 0 < options.gradient_end_min <= options.gradient_start_min:
            raise InputError("[alerts] gradient-end-min must be later than gradient-start-min")
        return options
