import re

import pytest

from tests import browsing


@pytest.fixture(scope="module")
def browser():
    with browsing.chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page = browsing.new_page(browser)
    yield page
    assert page.errors == []
    assert all(re.match(r"http://127\.0\.0\.1:|data:|blob:|file:", url) for url in page.requests)
    page.close()
