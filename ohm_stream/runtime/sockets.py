"""Listening sockets."""

import os
import socket

from ohm_stream.market.errors import Unusable

HOST = "127.0.0.1"


def listening_socket(host: str, port: int, cure: str) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, OverflowError) as error:
        number = getattr(error, "errno", 0) or 0
        cause = os.strerror(number) if number > 0 else error
        raise Unusable(f"cannot listen on {host}:{port} ({cause}): {cure}") from None
