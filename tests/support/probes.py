"""What a monitor sees of a service."""

import os
from contextlib import closing, suppress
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


def unnamed_files_mb(pid):
    """Those that the process has open."""
    sizes = {}
    for path in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            if not (found := path.stat()).st_nlink:
                sizes[found.st_dev, found.st_ino] = found.st_size
    return sum(sizes.values()) / 2**20
