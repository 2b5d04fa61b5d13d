"""The [feedback] table of the config file: which policies are on, and with what options."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.exclude import Exclude
from pepstream.engine.feedback.options import parse_options
from pepstream.engine.feedback.policy import Policy
from pepstream.engine.results import Decision
from pepstream.engine.settings import Settings, setting_key

POLICIES: dict[str, type[Policy]] = {policy.name: policy for policy in (Exclude,)}

ListReader = Callable[[Path], Sequence[Decision]]


@dataclass(frozen=True)
class Plan:
    """Checked and prepared once for a database and its settings; every run makes its policies from it."""

    policies: tuple[tuple[type[Policy], Any], ...]
    settings: Settings
    proteome: Proteome

    @classmethod
    def parse(
        cls,
        table: Mapping[str, Any],
        settings: Settings,
        proteome: Proteome,
        folder: Path = Path(),
        read_list: ListReader | None = None,
    ) -> Self:
        """Paths are relative to `folder`. `read_list` reads the instruments' mass lists, for targets."""
        policies = []
        for name, value in {"exclude": True, **{setting_key(key): value for key, value in table.items()}}.items():
            if name not in POLICIES:
                raise InputError(f"unknown policy {name!r}: choose from {', '.join(POLICIES)}")
            if value is not False:
                keys = {} if value is True else value
                policies.append((POLICIES[name], parse_options(POLICIES[name].Options, keys, f"[feedback.{name}]")))
        return cls(tuple(policies), settings, proteome)

    @property
    def carries_over(self) -> bool:
        """Whether earlier runs of a sample are worth loading."""
        return any(policy.name == "carry-over" for policy, _ in self.policies)
