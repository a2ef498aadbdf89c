"""Readers of event streams, as bare sockets."""

import resource
import socket
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

from tests.support.probes import metric
from tests.support.processes import until


@contextmanager
def readers(service, paths):
    """They read nothing by themselves."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 8192), hard))
    address, sockets = ("127.0.0.1", urlsplit(service.url).port), []
    with ExitStack() as stack:
        for path in paths:
            sockets.append(stack.enter_context(socket.create_connection(address, 60)))
            head = f"GET {path} HTTP/1.1\r\nHost: localhost\r\nAccept: text/event-stream\r\n\r\n"
            sockets[-1].sendall(head.encode())
        until(lambda: metric(service, "ohm_event_streams") >= len(paths))
        yield sockets


def read_until(sock, wanted):
    heard = b""
    while wanted not in heard:
        more = sock.recv(1 << 16)
        assert more, "the stream ended"
        heard += more
    return heard
