"""Only the page itself can press its buttons."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.rigs.web import Site, get

PAGE = {"X-Vibgate-Page": "1"}
COMMAND = {"id": "1", "action": "clear", "target": "pump"}


@pytest.fixture(scope="module")
def obeying(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("commands"), sections={"commands": True}) as serving:
        yield serving


def post(site, headers=PAGE, **command):
    return get(site.port, "/data/command", "POST", json.dumps(COMMAND | command), **headers).status


def test_a_command_needs_commands_on(site):
    assert (post(site), site.commands, site.json("/data/overview")["commands"]) == (403, [], False)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Sec-Fetch-Site": "same-origin"},
        PAGE | {"Sec-Fetch-Site": "same-site"},
        PAGE | {"Origin": "http://127.0.0.1:1"},
        PAGE | {"Origin": "null"},
        PAGE | {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ],
)
def test_a_request_that_the_page_did_not_make_is_refused(obeying, headers):
    assert (post(obeying, headers), obeying.commands) == (403, [])


def test_wrong_commands_are_refused(obeying):
    assert [post(obeying, action="reset"), post(obeying, hours=-1), post(obeying, note="x" * 9000)] == [403, 400, 400]
    assert obeying.get("/data/command?id=1&action=clear&target=pump", **PAGE).status == 404
    assert not obeying.commands


def test_a_page_of_another_server_cannot_send_one_through_the_browser(browser, obeying):
    class Other(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    send = """async ([url, body]) => {
      const headers = { "X-Vibgate-Page": "1" };
      for (const options of [{ headers }, { headers, mode: "no-cors" }, {}])
        await fetch(url, { method: "POST", body, ...options }).catch(() => null);
    }"""
    request = [f"{obeying.server.url}data/command", json.dumps(COMMAND)]
    with HTTPServer(("127.0.0.1", 0), Other) as other, browser.new_context() as context:
        threading.Thread(target=other.serve_forever, args=(0.05,), daemon=True).start()
        (page := context.new_page()).goto(f"http://127.0.0.1:{other.server_port}/")
        page.evaluate(send, request)
        assert not obeying.commands
        page.goto(obeying.server.url)
        page.evaluate(send, request)
        assert len(obeying.commands) == 1  # the same script works from the page itself
        other.shutdown()
    obeying.commands.clear()
