"""CURVE keys and the HTTP token: made by one call, loaded by the service and by clients.

A folder of keys holds `service.key`, which stays with the service; `token`, for browsers and Prometheus; `NAME.key`
for each client, to be moved to that client's computer; and `allowed/NAME.pub`, by which the service knows it.
"""

import os
import re
import secrets
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import zmq
from zmq.utils import z85

from pepstream.engine.errors import InputError
from pepstream.engine.text.files import read_lines

SERVICE_FILE = "service.key"
TOKEN_FILE = "token"
ALLOWED_FOLDER = "allowed"


@dataclass(frozen=True)
class ServiceKeys:
    """Keys are Z85 text of 40 characters, as bytes. `clients` gives the name that goes with a public key."""

    public: bytes
    secret: bytes = field(repr=False)
    token: str = field(repr=False)
    clients: dict[bytes, str]

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read a folder of keys. Raises InputError."""
        path = folder / SERVICE_FILE
        if not path.is_file():
            raise InputError(f"{folder} has no {SERVICE_FILE}: make the keys with `pepstream keys {folder}`")
        values = _read(path)
        token = "".join(read_lines(folder / TOKEN_FILE)).strip()
        if not re.fullmatch(r"[\w.~+/=-]{16,}", token, re.ASCII):
            raise InputError(f"{folder / TOKEN_FILE} must hold one word of at least 16 letters and digits")
        allowed = sorted((folder / ALLOWED_FOLDER).glob("*.pub"))
        clients = {_key(each, _read(each), "public"): each.stem for each in allowed}
        secret = _key(path, values, "secret")
        return cls(zmq.curve_public(secret), secret, token, clients)

    def protect(self, socket: zmq.Socket[Any]) -> None:
        """Call before `bind`. This encrypts; it takes a ZAP handler that consults `clients` to keep strangers out."""
        socket.curve_secretkey, socket.curve_publickey, socket.curve_server = self.secret, self.public, True


@dataclass(frozen=True)
class ClientKey:
    """A client's own pair, and the public key by which it knows the service."""

    public: bytes
    secret: bytes = field(repr=False)
    service: bytes

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a client's NAME.key. Raises InputError."""
        values = _read(path)
        if "secret" in values and "service" not in values:
            raise InputError(f"{path} is the service's own key: a client needs the NAME.key that was made for it")
        secret = _key(path, values, "secret")
        return cls(zmq.curve_public(secret), secret, _key(path, values, "service"))

    def protect(self, socket: zmq.Socket[Any]) -> None:
        """Call before `connect`."""
        socket.curve_secretkey, socket.curve_publickey, socket.curve_serverkey = self.secret, self.public, self.service


def make_keys(folder: Path, clients: Iterable[str]) -> list[Path]:
    """Make the keys that `folder` lacks, and return the new secret files. No key is ever replaced."""
    names = list(clients)
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name, re.ASCII) or name.lower() == "service":
            raise InputError(f"{name!r} cannot name a client: use up to 64 letters, digits, '.', '_' and '-'")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / ALLOWED_FOLDER).mkdir(exist_ok=True)
    made = []
    if not (folder / SERVICE_FILE).exists():
        values = {"secret": zmq.curve_keypair()[1].decode()}
        made.append(
            _write(folder / SERVICE_FILE, "The service's secret key. This file stays with the service.", values)
        )
    if not (folder / TOKEN_FILE).exists():
        made.append(_write_secret(folder / TOKEN_FILE, secrets.token_urlsafe(32) + "\n"))
    service = ServiceKeys.load(folder).public.decode()
    for name in names:
        allowed = folder / ALLOWED_FOLDER / f"{name}.pub"
        if allowed.exists():
            continue
        if (folder / f"{name}.key").exists():
            raise InputError(f"{folder / name}.key is a withdrawn key: delete it to make a new one for {name}")
        public, secret = (key.decode() for key in zmq.curve_keypair())
        values = {"public": public, "secret": secret, "service": service}
        made.append(_write(folder / f"{name}.key", f"The secret key of {name}. Move it to that computer.", values))
        _write(allowed, f"Lets {name} in. To withdraw the key, delete this file.", {"public": public})
    return made


def _write(path: Path, comment: str, values: dict[str, str]) -> Path:
    return _write_secret(path, f"# {comment}\n" + "".join(f'{key} = "{value}"\n' for key, value in values.items()))


def _write_secret(path: Path, text: str) -> Path:
    with open(path, "x", encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
    return path


def _read(path: Path) -> dict[str, str]:
    found = (re.fullmatch(r'\s*(\w+)\s*=\s*"([^"]*)"\s*', line) for line in read_lines(path))
    return {each[1].lower(): each[2] for each in found if each}


def _key(path: Path, values: dict[str, str], name: str) -> bytes:
    key = values.get(name, "").encode()
    try:
        if len(key) == 40 and z85.encode(z85.decode(key)) == key:
            return key
    except (KeyError, struct.error):
        pass
    raise InputError(f'{path}: no line {name} = "..." with a key of 40 characters; `pepstream keys` makes such files')
