"""How a service is set up: the flags of `serve`, and the [service] table of the config file."""

import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from pepstream.adapters.protocol import DEFAULT_ADDRESS
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.settings import Settings
from pepstream.engine.text.options import between, parse_options, setting_key
from pepstream.engine.text.wording import counted, settings_text
from pepstream.service.config import Config, Stamp

DEFAULT_PROFILE = "default"

_ADDRESS = re.compile(r"(?P<host>\[[0-9a-fA-F:.]+\]|[^:/\s]+):(?P<port>\d{1,5}|\*)")


@dataclass(frozen=True)
class ServiceOptions:
    """A port of 0 or * is chosen by the system. With `http` None there are no pages and no metrics."""

    data_dir: Path
    scans: str = DEFAULT_ADDRESS
    events: str = "tcp://127.0.0.1:5751"
    http: str | None = "127.0.0.1:5752"
    http_host: tuple[str, ...] = ()
    keys: Path | None = None
    insecure: bool = False
    workers: int = between(1, 1024, os.cpu_count() or 1)
    max_runs: int = between(1, 100_000, 128)
    max_clients: int = between(1, 100_000, 256)
    idle_minutes: float = between(0.001, 1e6, 60.0)
    keep_peaks_days: float = between(0, 1e5, 0.0)  # 0 is for ever, as in the next
    keep_runs_days: float = between(0, 1e5, 0.0)

    def __post_init__(self) -> None:
        for name in ("scans", "events", "http"):
            address = getattr(self, name)
            if address is not None and not _is_local(name, address) and not (self.keys or self.insecure):
                raise InputError(
                    f"--{name} {address} can be reached from other computers: make keys with `pepstream keys` and give "
                    "them with --keys, or add --insecure to let in anyone who can reach it"
                )

    @classmethod
    def parse(cls, table: Mapping[str, Any], folder: Path, flags: Mapping[str, Any], data_dir: Path) -> Self:
        """Flags that are not None win over the table, whose paths are relative to `folder`."""
        paths = {key: folder / Path(str(table[key])).expanduser() for key in ("data-dir", "keys") if key in table}
        given = {setting_key(each.name): flags[each.name] for each in fields(cls) if flags.get(each.name) is not None}
        options: Self = parse_options(cls, {"data-dir": data_dir, **table, **paths, **given}, "[service]")
        return options


@dataclass(frozen=True)
class ProfileOptions:
    """What a profile is made from."""

    databases: Mapping[str, tuple[Path, ...]]  # the FASTA files of each choice, by name
    settings: Settings
    cache_dir: Path | None
    given: frozenset[str] = frozenset()  # the keys of the settings that the user fixed

    @property
    def fasta(self) -> tuple[Path, ...]:
        """The choice that its runs begin with."""
        return next(iter(self.databases.values()))

    def offers(self, fasta: tuple[Path, ...]) -> bool:
        return fasta in self.databases.values()


@dataclass(frozen=True)
class Configuration:
    """All that the flags and the config file said at one moment."""

    config: Config
    service: ServiceOptions
    profiles: Mapping[str, ProfileOptions]
    files: Mapping[Path, Stamp]  # all that it rests on


def search_text(proteome: Proteome, settings: Settings) -> str:
    """A database, and the settings that are not the defaults."""
    defaults = Settings().to_dict()
    changed = settings_text({key: value for key, value in settings.to_dict().items() if value != defaults[key]})
    return f"{counted(len(proteome), 'protein')} of {', '.join(proteome.sources)}; {changed or 'default settings'}"


def host_and_port(flag: str, address: str) -> tuple[str, int]:
    scheme = "http://" if flag == "http" else "tcp://"
    found = _ADDRESS.fullmatch(str(address).strip().removeprefix(scheme).removesuffix("/"))
    if not found or int(port := found["port"].replace("*", "0")) > 65535:
        raise InputError(f"--{flag} {address!r} is not an address: write it as {getattr(ServiceOptions, flag)}")
    host = found["host"].strip("[]")
    return {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host.lower(), host), int(port)


def is_portless(flag: str, address: str) -> bool:
    return flag != "http" and str(address).startswith(("ipc://", "inproc://"))


def _is_local(flag: str, address: str) -> bool:
    if is_portless(flag, address):
        return True
    host, _ = host_and_port(flag, address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:  # the name of a host or of an interface
        return False
