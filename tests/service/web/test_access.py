import multiprocessing
import re

import pytest
from aiohttp import WSServerHandshakeError

from pepstream.service.store.reader import Store
from tests.service.web.stored import FakeLive, with_client, write_store

MARK = {"run": "open", "seq": 4, "mark": "yes"}


def status_of(tmp_path, path="/", headers=None, **options):
    async def ask(client):
        return (await client.get(path, headers=headers, allow_redirects=False)).status

    return with_client(ask, tmp_path, FakeLive(), **options)


@pytest.mark.parametrize("host", ["localhost:5752", "127.0.0.1", "[::1]:5752", "192.0.2.7:80", "MS.Lab.test:5752"])
def test_addresses_and_known_names_pass_the_host_check(tmp_path, host):
    assert status_of(tmp_path, headers={"Host": host}, hosts=["ms.lab.test"]) == 200


@pytest.mark.parametrize("host", ["other.test", "localhost.other.test", "127.0.0.1.other.test:5752", ""])
@pytest.mark.parametrize("path", ["/", "/api/runs", "/api/live", "/no-such-page"])
def test_any_other_name_is_refused_everywhere(tmp_path, host, path):
    assert status_of(tmp_path, path, {"Host": host}) == 421


@pytest.mark.parametrize("path", ["/", "/?token=wrong", "/static/js/main.js", "/api/runs", "/api/live?token=secret"])
@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer wröng"}])
def test_nothing_is_served_without_the_right_token(tmp_path, path, headers):
    assert status_of(tmp_path, path, headers, token="secret") == 401


def test_a_program_gives_the_token_as_a_bearer(tmp_path):
    assert status_of(tmp_path, headers={"Authorization": "Bearer secret"}, token="secret") == 200


def test_a_browser_gives_the_token_once_and_gets_a_cookie(tmp_path):
    async def visit(client):
        first = await client.get("/?token=secret")
        return first, await client.get("/static/js/main.js")

    first, later = with_client(visit, tmp_path, token="secret")

    assert (first.status, first.url.query_string, later.status) == (200, "", 200)
    cookie = first.history[0].headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "secret" not in cookie


def test_only_our_own_pages_change_a_mark_or_read_the_feed(tmp_path):
    async def attempt(client):
        refused = [
            await client.put("/api/mark", json=MARK, headers={"Origin": "http://other.test"}),
            await client.put("/api/mark", json=MARK, headers={"Origin": "http://127.0.0.1:1"}),
            await client.put("/api/mark", json=MARK, headers={"Origin": "null"}),
            await client.put("/api/mark", data='{"run": "open", "seq": 4, "mark": "yes"}'),
            await client.post("/api/mark", data=MARK),
            await client.get("/api/mark", params=MARK),
        ]
        assert [reply.status for reply in refused] == [403, 403, 403, 415, 405, 405]
        with pytest.raises(WSServerHandshakeError):
            await client.ws_connect("/api/live", origin="http://other.test")
        assert Store(tmp_path).marks("open") == {}
        await client.put("/api/mark", json=MARK, headers={"Origin": str(client.make_url("").origin())})

    with_client(attempt, write_store(tmp_path), FakeLive())

    assert Store(tmp_path).marks("open") == {4: "yes"}


def test_pages_may_load_only_their_own_files(tmp_path):
    async def policy(client):
        return (await client.get("/")).headers["Content-Security-Policy"]

    sources = {source for rule in with_client(policy, tmp_path).split(";") for source in rule.split()[1:]}

    assert sources == {"'self'", "'none'"}


def test_a_browser_may_keep_the_files_that_the_page_names_but_not_the_page(tmp_path):
    async def caching(client):
        page = await client.get("/")
        files = [await client.get(f"/{path}") for path in re.findall(r'"(static/[^"]+)"', await page.text())]
        return page.headers["Cache-Control"], {(file.status, file.headers["Cache-Control"][-9:]) for file in files}

    assert with_client(caching, tmp_path) == ("no-cache", {(200, "immutable")})


def test_only_the_pages_files_are_served(tmp_path):
    assert status_of(tmp_path, "/static/..%2Fapp.py") == 404


def test_mistakes_get_their_cause_and_a_killed_worker_is_replaced(tmp_path):
    causes = {
        "/api/run?run=clozed": "did you mean 'closed'",
        "/api/run": "run is missing",
        "/api/matches?run=open&sort=colour": "cannot sort by 'colour'",
        "/api/matches?run=open&limit=9999": "limit must be a number from 0 to 500",
        "/api/matches?run=open&xcorr=nan": "xcorr must be a number",
        "/api/decisions?run=open&show=some": "show must be one of all, exclude, include",
        "/api/scan?run=open&seq=999": "no stored scan with seq 999",
        "/api/protein?run=open&name=x": "no match to a protein 'x'",
        "/api/project": "choose the runs of the project",
    }
    marks = [{**MARK, "mark": "perhaps"}, {**MARK, "seq": 1}, {**MARK, "seq": []}, {**MARK, "run": "\ud800"}, [], 5]
    others = set(multiprocessing.active_children())

    async def blunder(client):
        for path, cause in causes.items():
            reply = await client.get(path)
            assert reply.status == 400 and cause in await reply.text()
        assert {(await client.put("/api/mark", json=mark)).status for mark in marks} == {400}
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        assert (await client.get("/api/runs")).status == 200

    with_client(blunder, write_store(tmp_path))

    assert set(multiprocessing.active_children()) <= others
