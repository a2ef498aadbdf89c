"""Starts ohm-stream and the board, and stops both on Ctrl-C. `run.py DIR` keeps the data in DIR."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from base64 import b64encode
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from pathlib import Path

HERE, HOST = Path(__file__).parent, "127.0.0.1"
OHM = [sys.executable, "-m", "ohm_stream"]


def answers(port: int, path: str) -> bool:
    with suppress(OSError):
        (connection := HTTPConnection(HOST, port, timeout=10)).request("GET", path)
        return connection.getresponse().status == 200
    return False


def run(data: Path, stack: ExitStack) -> None:
    with socket.create_server((HOST, 0)) as one, socket.create_server((HOST, 0)) as other:
        service_port, port = one.getsockname()[1], other.getsockname()[1]
    access = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "access.toml"
    secret = f"whsec_{b64encode(secrets.token_bytes(32)).decode()}"
    access.with_name("secret").write_text(secret)
    access.write_text((HERE / "access.toml").read_text().replace("PORT", str(port)))
    scope = ["--markets", "ward", "--may", "read,write", "--access", str(access)]
    token = subprocess.check_output([*OHM, "token", "board", *scope], stderr=subprocess.PIPE)
    env = {name: value for name, value in os.environ.items() if not name.startswith("OHM_")}
    env |= {"BOARD_SERVICE": f"http://{HOST}:{service_port}", "BOARD_TOKEN": token.decode().strip()}
    env |= {"BOARD_PORT": str(port), "BOARD_SECRET": secret, "BOARD_DATABASE": f"{data}/news.db"}
    serve = [*OHM, "serve", f"--data={data}/ohm", f"--http={service_port}", f"--access={access}"]
    serve += ["--broker=off", "--log-level=error"]
    board, children = [sys.executable, str(HERE / "app.py")], []
    for command, its_port, path in (serve, service_port, "/readyz"), (board, port, "/"):
        # In a group of its own, so that it gets one signal to stop, and not Ctrl-C's as well.
        children.append(stack.enter_context(subprocess.Popen(command, env=env, process_group=0)))
        stack.callback(children[-1].terminate)
        while not answers(its_port, path):
            pause(children)
    print(f"The shift board is at http://{HOST}:{port}/ and Ctrl-C stops it.", flush=True)
    while True:
        pause(children)


def pause(children: list[subprocess.Popen[bytes]]) -> None:
    time.sleep(0.1)
    if any(child.poll() is not None for child in children):
        sys.exit("The service or the board has ended, so both are stopped.")


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit())
    (folder := Path(sys.argv[1]) if sys.argv[1:] else HERE / "data").mkdir(exist_ok=True)
    with ExitStack() as exits:
        run(folder, exits)
