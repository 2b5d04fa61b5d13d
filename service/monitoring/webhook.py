"""Posting alerts to a web address, from a thread of its own, so that a slow receiver never holds up a scan."""

import json
from dataclasses import asdict
from functools import partial
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, Request, build_opener

from pepstream.engine.quality.alerts import Alert
from pepstream.service.monitoring.notifications import heading_of
from pepstream.service.monitoring.outbox import Outbox

TIMEOUT_S = 5.0
PAUSES_S = (1.0, 5.0, 25.0)  # before each further try


class Webhook:
    """Alerts go out in order, as JSON. Its `text` is the key that chat services show."""

    def __init__(self, url: str) -> None:
        self._url = url  # never logged: such addresses usually hold a secret
        self._outbox = Outbox("the webhook", PAUSES_S)

    def post(self, alert: Alert, run: str | None = None, instrument: str | None = None) -> None:
        text = f"{heading_of(alert, run, instrument)}. {alert.message}"
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")  # chat services read markup
        body = json.dumps({**asdict(alert), "run": run, "instrument": instrument, "text": text}).encode()
        self._outbox.put(partial(self._send, body))

    def close(self) -> None:
        """Give what is waiting a moment to go out."""
        self._outbox.close()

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
