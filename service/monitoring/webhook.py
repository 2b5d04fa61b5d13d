"""Posting alerts to a web address, from a thread of its own, so that a slow receiver never holds up a scan."""

import json
import logging
import queue
import threading
from dataclasses import asdict
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, Request, build_opener

from pepstream.engine.quality.alerts import Alert

log = logging.getLogger(__name__)

TIMEOUT_S = 5.0
PAUSES_S = (1.0, 5.0, 25.0)  # before each further try
MOST_WAITING = 200


class Webhook:
    """Alerts go out in order, as JSON. Its `text` is the key that chat services show."""

    def __init__(self, url: str) -> None:
        self._url = url  # never logged: such addresses usually hold a secret
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="pepstream-webhook", daemon=True)
        self._thread.start()

    def post(self, alert: Alert, run: str | None = None, instrument: str | None = None) -> None:
        if self._waiting.qsize() >= MOST_WAITING:
            log.warning("the webhook is %d alerts behind; %s is not posted", MOST_WAITING, alert.kind)
            return
        place = ", ".join(filter(None, (instrument, run))) or "pepstream"
        text = f"{place}: {alert.kind.replace('_', ' ')}{'' if alert.active else ' is over'}. {alert.message}"
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")  # chat services read markup
        self._waiting.put(json.dumps({**asdict(alert), "run": run, "instrument": instrument, "text": text}).encode())

    def close(self) -> None:
        """Give what is waiting a moment to go out."""
        self._closing.set()
        self._waiting.put(None)
        self._thread.join(2)

    def _work(self) -> None:
        while (body := self._waiting.get()) is not None:
            for pause_s in (*PAUSES_S, None):
                failure, passing = self._send(body)
                if not passing or pause_s is None or self._closing.wait(pause_s):
                    break
            if failure:
                log.warning("the webhook did not take an alert: %s", failure)

    def _send(self, body: bytes) -> tuple[str | None, bool]:
        """What went wrong, and whether it may pass."""
        try:
            request = Request(self._url, body, {"Content-Type": "application/json", "User-Agent": "pepstream"})
            build_opener(_NoRedirects).open(request, timeout=TIMEOUT_S).close()
        except HTTPError as error:
            error.close()
            return f"it answered with HTTP {error.code}", error.code == 429 or error.code >= 500
        except (OSError, HTTPException, ValueError) as error:
            return str(getattr(error, "reason", error)), True
        return None, False


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow one with a GET, without the alert, and call that a success."""

    def redirect_request(self, *args: Any) -> None:
        return None
