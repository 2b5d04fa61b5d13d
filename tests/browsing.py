"""Chromium for tests and benchmarks. It resolves no name, so it reaches nothing but loopback addresses."""

from contextlib import contextmanager
from urllib.parse import urlencode

from tests.support import package, program

PATIENCE_MS = 120_000
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextmanager
def chromium():
    package("playwright")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


def new_page(browser, width=1440, height=900, **options):
    """A page that keeps its console errors and uncaught exceptions in `errors`, and what it asks for in `requests`."""
    page = browser.new_page(viewport={"width": width, "height": height}, **options)
    page.set_default_timeout(PATIENCE_MS)
    page.errors, page.requests = [], []
    page.on("console", lambda message: _is_error(message) and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.requests.append(request.url))
    return page


def _is_error(message):
    """A run's page keeps asking whether there is more to see, also of a service that a test has stopped."""
    return message.type == "error" and "/api/latest" not in message.location["url"]


def visit(page, address, name, /, **values):
    page.goto(f"{address}/#/{name}?{urlencode(values, doseq=True)}")


def figure(page, name):
    return page.locator(f"[data-figure={name}]")
