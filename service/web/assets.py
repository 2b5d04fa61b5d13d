"""The files that the pages are made of."""

import hashlib
from functools import cache
from pathlib import Path

_STATIC = Path(__file__).with_name("static")
# Not from `mimetypes`, which on Windows may call a script text/plain; browsers then refuse it.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", ".woff2": "font/woff2"}


@cache
def asset_types() -> dict[str, str]:
    """The media type of each file that is served, by its name below static/."""
    files = (path for path in _STATIC.rglob("*") if path.suffix in _TYPES)
    return {path.relative_to(_STATIC).as_posix(): _TYPES[path.suffix] for path in sorted(files)}


@cache
def read_asset(name: str) -> bytes:
    return (_STATIC / name).read_bytes()


@cache
def index_page(live: bool) -> bytes:
    """Its files' addresses hold a digest of their content, so that browsers may keep them for good."""
    digest = hashlib.sha256(b"".join(map(read_asset, asset_types()))).hexdigest()[:12]
    page = read_asset("index.html").replace(b'"static/', f'"static/{digest}/'.encode())
    return page.replace(b"<body>", b"<body data-live>") if live else page
