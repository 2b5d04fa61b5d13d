"""Asking a service for its verdict on a run, and telling it of a file that never became one."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq

from pepstream.adapters import protocol
from pepstream.adapters.client.link import new_dealer
from pepstream.adapters.keys import ClientKey
from pepstream.adapters.protocol import Message
from pepstream.engine.errors import InputError

ANSWER_S = 5.0
POLL_S = 0.25


class NoAnswer(InputError):
    """The service is away, or cannot answer just now."""


def ask(address: str, key: Path | None, kind: str, **keys: Any) -> Message:
    """One request and its answer, on a connection of their own. Raises NoAnswer, or InputError for a refusal."""
    with zmq.Context() as context, new_dealer(context, address, ClientKey.load(key) if key else None) as dealer:
        dealer.sndtimeo = dealer.rcvtimeo = int(1e3 * ANSWER_S)
        dealer.reconnect_ivl = 200
        dealer.connect(address)
        try:
            dealer.send(protocol.pack(kind, **keys))
            answer = protocol.decode_reply(dealer.recv())
        except zmq.Again:
            raise NoAnswer(f"no service answers at {address}, or it needs {'another' if key else 'a'} key") from None
    if answer.get("type") != "error":
        return answer
    if answer["code"] == "type":
        raise InputError(f"the service at {address} is of a release that gives no verdicts")
    raise (NoAnswer if answer["code"] in protocol.NO_ROOM else InputError)(answer["message"])


def wait_for_verdict(
    look: Callable[[], Message],
    wait_s: float = math.inf,
    absent_s: float = math.inf,
    pause: Callable[[float], object] = time.sleep,
) -> Message:
    """`look` gives the answer to `verdict`. Raises NoAnswer, with the cause, after `wait_s`.

    For a service that is away, or has not heard of the run, it waits no longer than `absent_s`.
    """
    began_s = present_s = time.monotonic()
    while True:
        try:
            answer = look()
        except NoAnswer as error:
            cause = str(error)
        else:
            if answer["state"] == "judged":
                return answer
            cause = f"run {answer['run']!r} {_STATES[answer['state']]}"
            if answer["state"] in ("open", "closed"):
                present_s = time.monotonic()
        now_s = time.monotonic()
        if now_s >= min(began_s + wait_s, present_s + absent_s):
            raise NoAnswer(cause)
        pause(POLL_S if now_s < began_s + 10 else 4 * POLL_S)


_STATES = {
    "absent": "is not known",
    "outdated": "is an earlier run of that name, and the file has not been searched",
    "open": "is still open",
    "closed": "is closed, but not judged yet",
}
