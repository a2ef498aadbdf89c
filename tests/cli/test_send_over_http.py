import json
import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
import trustme

from ohm_stream import replay
from ohm_stream.market import limits
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import OHM, Serve, free_port, ohm, until


def send(url, events, *more, code=0):
    return ohm("send", "-", "--http", url, *more, stdin=jsonl(events), code=code).stderr


def decisions(service, market):
    answer = httpx.get(f"{service.url}/markets/{market}/decisions", trust_env=False)
    return answer.json().get("decisions")


@contextmanager
def proxy_to(service, meddle=lambda request, body: False, tls=None):
    """It has the service under /swaps. `meddle` returns True if it has dealt with a post itself."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if not meddle(self, body):
                self.answer(*self.passed_on(body))

        def passed_on(self, body):
            url = service.url + self.path.partition("/swaps")[2]
            answer = httpx.post(url, json=json.loads(body), trust_env=False, verify=False)
            return answer.status_code, answer.content

        def answer(self, status, body=b"<html>", **headers):
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
            return True

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}/swaps/"
        finally:
            server.shutdown()


def test_several_markets_with_rejections_in_the_order_of_the_log(service, market):
    names = market, f"{market}-2"
    events = [event | {"market": name} for event in SWAP for name in names]
    wrong = [departure("x") | {"market": names[1]}, {"type": "x"}, departure("y")]
    said = send(service.url, [*wrong, *events], "--market", market, code=1).splitlines()
    assert [line.split(":")[0][-6:] for line in said[:3]] == ["line 1", "line 2", "line 3"]
    assert said[3:] == ["accepted: 8, repeats: 0", "rejected events: 3"]
    for name in names:
        assert [d["item"] for d in decisions(service, name)] == ["room-7", "room-12"]


def test_a_url_works_as_the_broker_too_but_serves_variable_chooses_nothing(
    service, market, monkeypatch
):
    monkeypatch.setenv("OHM_HTTP", f"127.0.0.1:{free_port()}")
    for url, accepted in ((service.url, 4), (service.broker, 0)):
        call = ["send", "-", "--market", market, "--broker", url, "--timeout", 20]
        assert f"accepted: {accepted}" in ohm(*call, stdin=jsonl(SWAP)).stderr


def test_standard_input_is_sent_as_it_comes(service, market):
    call = [*OHM, "send", "-", "--http", service.url.removeprefix("http://"), "--market", market]
    with subprocess.Popen(call, stdin=subprocess.PIPE, text=True) as sender:
        print(jsonl(SWAP), file=sender.stdin, flush=True)
        until(lambda: decisions(service, market))
    assert sender.returncode == 0


def test_a_log_is_split_to_fit_the_service_and_a_proxy_before_it(service, market, tmp_path):
    sizes = []

    def limit(request, body):
        sizes.append(len(body))
        return len(body) > 100_000 and request.answer(413)

    def of_bytes(size):
        return arrival(size, [f"{n:0>200}" for n in range(size // 200)])

    events = [of_bytes(2_000_000), of_bytes(200_000), *map(of_bytes, range(40_000, 40_008))]
    (log := tmp_path / "log").write_text(jsonl(events))
    with proxy_to(service, limit) as url:
        said = ohm("send", log, "--http", url, "--market", market, code=1).stderr
    assert said.count("shorten its ranking [limit_exceeded]") == 2
    assert "accepted: 8," in said
    assert max(sizes) <= limits.MESSAGE_BYTES


def test_a_post_whose_answer_is_lost_is_repeated_and_applied_once(service, market):
    bodies = []

    def fail_twice(request, body):
        bodies.append(body)
        if len(bodies) == 1:
            request.passed_on(body)
            request.close_connection = True
            return True
        return len(bodies) == 2 and request.answer(503)

    events = [*SWAP[:2], {"type": "rerank", "agent": "ana", "ranking": ["room-7"]}, *SWAP[2:]]
    with proxy_to(service, fail_twice) as url:
        said = send(url, events, "--market", market, "--as-new")
    assert "answers 503. Trying again" in said
    assert "accepted: 0, repeats: 5" in said
    assert bodies == [bodies[0]] * 3
    assert [d["item"] for d in decisions(service, market)] == [d.item for d in replay(events)]


@pytest.mark.server
def test_tokens(tmp_path, monkeypatch):
    (file := tmp_path / "token").write_text("writer\n")
    tokens = ["--read-token", "reader", "--write-token-file", file]
    with Serve(tmp_path / "data", "--broker", "off", *tokens, http="127.0.0.1:0") as service:
        url = service.url
        assert "write to the market default as --write-token-file" in send(url, SWAP, code=2)
        assert "does not know this token" in send(url, SWAP, "--write-token", "other", code=2)
        assert "can only read" in send(url, SWAP, "--write-token", "reader", code=2)
        assert "one word of ASCII" in send(url, SWAP, "--write-token", "a\nb", code=2)
        assert "accepted: 4" in send(url, SWAP, "--write-token-file", file)
        monkeypatch.setenv("OHM_WRITE_TOKEN", "writer")
        assert "repeats: 4" in send(url, SWAP)


def test_a_redirect_is_named_and_the_token_does_not_follow_it(service):
    paths = []

    def redirect(request, body):
        paths.append(request.path)
        return request.answer(307, Location="/elsewhere")

    with proxy_to(service, redirect) as url:
        assert "redirects to '/elsewhere'" in send(url, SWAP, "--write-token", "word", code=2)
    assert paths == ["/swaps/markets/default/events"]


def test_tls(service, market, tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    with proxy_to(service, tls=tls) as url:
        assert "give its authority as --ca-file" in send(url, SWAP, code=2)
        assert "accepted: 4" in send(url, SWAP, "--ca-file", ca, "--market", market)
    assert "write https://" in send(service.url, SWAP, "--ca-file", ca, code=2)


def test_a_wrong_address_is_explained(service):
    page = "give the address of the service's page"
    assert page in send(f"{service.url}/markets/m/events", SWAP, code=2)
    with proxy_to(service, lambda request, body: request.answer(200)) as url:
        assert page in send(url, SWAP, code=2)
    assert "write http://" in send(service.url.replace("http", "https"), SWAP, code=2)
    refused = send(f"http://127.0.0.1:{free_port()}", SWAP, "--timeout", 0.3, code=2)
    assert "refuses the connection" in refused
    assert "line 1 on are unconfirmed: send the whole log again" in refused


@pytest.mark.parametrize(
    "url", ["http://me:secret@127.0.0.1:1", "mqtt://127.0.0.1:1", "http://127.0.0.1:secret", ""]
)
def test_a_url_that_cannot_be_used_is_not_repeated(url):
    said = send(url, SWAP, code=2)
    assert "write http://HOST:PORT" in said
    assert "secret" not in said
