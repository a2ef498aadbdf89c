"""What a monitor sees of a service."""

import os
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path


def get(service, path):
    """The status and the body, or 0 and nothing."""
    try:
        with closing(HTTPConnection(service.url.removeprefix("http://"), timeout=10)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
    except OSError:
        return 0, ""


def metrics(service):
    return get(service, "/metrics")[1]


def metric(service, name):
    lines = metrics(service).splitlines()
    return next((float(x.split()[-1]) for x in lines if x.startswith(f"{name} ")), -1)


def files_in(folder):
    """Unlike `rglob`, it goes on when a server removes a folder meanwhile."""
    return [Path(parent, name) for parent, _, names in os.walk(folder) for name in names]


def peak_mb(service):
    return memory_mb(service.popen.pid, "VmHWM")


def memory_mb(pid, kind="VmRSS"):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{kind}:")[2].split()[0]) / 1024
