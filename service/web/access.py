"""Who may see the pages: the Host check, the token, and the refusal of other sites' requests."""

import hashlib
import hmac
import ipaddress
import socket
from collections.abc import Iterable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

_COOKIE = "pepstream"
_COOKIE_LIFE_S = 365 * 24 * 3600  # a screen on the wall has no keyboard
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; font-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_ASK_FOR_TOKEN = "This service needs its token. Open /?token=TOKEN once, or send it as a bearer token.\n"


def guard(token: str | None, hosts: Iterable[str]) -> Middleware:
    """`hosts` are names that the service goes by, besides its addresses, localhost and the machine's own name."""
    names = {name.lower().rstrip(".") for name in ("localhost", socket.gethostname(), *hosts)}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        _check_host(request.headers.get("Host", ""), names)
        _check_origin(request)
        if token is not None:
            _check_token(request, token)
        return await handler(request)

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-cache")


def _check_host(header: str, names: set[str]) -> None:
    # Another site can point a name of its own at this machine (DNS rebinding), but it cannot pose as an address.
    name = (header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]).lower().rstrip(".")
    try:
        ipaddress.ip_address(name)
    except ValueError:
        if name not in names:
            text = f"This service does not go by the name {name!r}. Use its address, or allow it with --http-host.\n"
            raise web.HTTPMisdirectedRequest(text=text) from None


def _check_origin(request: web.Request) -> None:
    """A browser names the page that a script's request or a WebSocket comes from; it must be one of ours."""
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2].lower() != request.headers["Host"].lower():
        raise web.HTTPForbidden(text="Requests from other sites are refused.\n")


def _check_token(request: web.Request, token: str) -> None:
    # Cookies are shared between a host's ports: the name keeps two services apart, and the value is not the token.
    digest = hashlib.sha256(token.encode()).hexdigest()
    cookie, proof = f"{_COOKIE}-{digest[:8]}", digest[8:]
    if request.path == "/" and _same(request.query.get("token", ""), token):
        response = web.HTTPSeeOther("./")
        response.set_cookie(cookie, proof, max_age=_COOKIE_LIFE_S, httponly=True, samesite="Lax")
        raise response
    if not (_same(request.cookies.get(cookie, ""), proof) or _same(_offered_token(request), token)):
        raise web.HTTPUnauthorized(text=_ASK_FOR_TOKEN, headers={"WWW-Authenticate": 'Bearer realm="pepstream"'})


def _offered_token(request: web.Request) -> str:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    return value.strip() if scheme.lower() == "bearer" else ""


def _same(offered: str, expected: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), expected.encode())
