"""A service under an access file, and its customers' clients."""

from contextlib import ExitStack

import httpx

from tests.support.history import http
from tests.support.hosting import EVERYTHING, bearer, token_entry, write_access
from tests.support.processes import Serve, until

ROOT = token_entry("root", ["*"], EVERYTHING)
OPEN = {"type": "open", "clock": "event", "at": 0}
STREAM = {"Accept": "text/event-stream"}


class Host(ExitStack):
    """It always has the token `root`. With `nats` it is a worker of that cluster."""

    def __init__(self, folder, *entries, nats=None, **options):
        super().__init__()
        folder.mkdir(exist_ok=True)
        self.folder, access = folder, ["--access", write_access(folder, ROOT, *entries)]
        self.serve = Serve(folder / "data", "--broker", "off", *access, http="0", **options)
        if nats:
            self.serve = nats.worker(folder, "--shards", 2, *access, **options)

    def __enter__(self):
        self.enter_context(self.serve)
        return self._connect()

    def _connect(self):
        self.http = self.enter_context(http(self.serve))
        until(lambda: self.http.get("/readyz").is_success, why=lambda: self.serve.log)
        return self

    def restart(self):
        self.serve.kill()
        self.serve.start()
        self._connect()

    def get(self, who, path, **parameters):
        return self.http.get(path, params=parameters or None, headers=bearer(who))

    def post(self, who, market, events):
        return self.http.post(f"/markets/{market}/events", json=events, headers=bearer(who))

    def fill(self, market, *events):
        assert (answer := self.post("root", market, events)).is_success, answer.text

    def metric(self, name):
        lines = self.get("root", "/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))

    def stream(self, who, path):
        request = self.http.build_request("GET", path, headers=bearer(who) | STREAM)
        answer: httpx.Response = self.http.send(request, stream=True)
        self.callback(answer.close)
        return answer

    def reload(self, *entries):
        before = self.serve.log.count("read the access file")
        write_access(self.folder, ROOT, *entries)
        until(lambda: self.serve.log.count("read the access file") > before)


def refusal(answer):
    return answer.status_code, answer.json().get("code")
