"""A program that checks the help, the library and the refusals, in a folder of sample logs.

It runs under wine, and in the usual suite too, where it first takes away what Windows lacks.
"""

import io
import os
import select
import signal
import sys
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout

LACKING = {
    os: "chown fork fwalk geteuid getuid killpg nice pread pwrite sched_getaffinity setsid",
    select: "epoll poll POLLERR POLLIN",
    signal: "SIGALRM SIGHUP SIGKILL SIGPIPE SIGUSR1 SIGUSR2",
    time: "CLOCK_BOOTTIME CLOCK_MONOTONIC clock_gettime clock_gettime_ns tzset",
}
LACKING_MODULES = "fcntl grp httptools pty pwd resource termios uvicorn uvloop"
OFFLINE = [
    "import room-form.csv -o rooms.jsonl",
    "solve room-form.csv -o rooms.xlsx --log round.jsonl",
    "replay round.jsonl",
    "compare dorms.jsonl -m sd-safe --html report.html",
    "audit round.jsonl",
    "explain dorms.jsonl --agent ana",
    "backup tuesday",
    "verify --data tuesday",
    "export",
    "stopped",
    "token acme --markets acme-* --may read --access access.toml",
]
REFUSED = [
    *("serve", "demo", "watch", "send dorms.jsonl", "prune --market dorms", "resume --deadlines"),
    *(
        "verify --repair",
        "export --cluster nats://127.0.0.1:1",
        "migrate --cluster nats://127.0.0.1:1",
    ),
]


def take_posix_away():
    for module, names in LACKING.items():
        for name in names.split():
            vars(module).pop(name, None)
    sys.modules.update(dict.fromkeys(LACKING_MODULES.split()))


def call(words):
    """Its exit code, and what it says."""
    from ohm_stream.cli import main

    sys.argv[1:] = words.split()
    output, errors = (io.TextIOWrapper(io.BytesIO(), "cp437") for _ in range(2))
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            main()
        except SystemExit as ending:
            errors.flush()
            return ending.code or 0, errors.buffer.getvalue().decode()


def check_commands():
    from ohm_stream.cli.app import COMMANDS

    for words in ["--help", "--version", *(f"{name} --help" for name in COMMANDS), *OFFLINE]:
        code, said = call(words)
        assert code == 0, (words, said)
    for words in REFUSED:
        code, said = call(words)
        assert (code, said.count("\n"), "use WSL" in said) == (2, 1, True), (words, said)


def check_library():
    import ohm_stream

    public = {name: getattr(ohm_stream, name) for name in ohm_stream.__all__}
    draw = ohm_stream.Market("ttc-chain", settle="together")
    draw.arrive("ana", item="attic", ranking=["basement"])
    draw.arrive("ben", item="basement", ranking=["attic"])
    assert {d.agent: d.item for d in draw.close()} == {"ana": "basement", "ben": "attic"}
    assert [*ohm_stream.replay("dorms.jsonl")]
    for name in ("Service", "Client"):
        try:
            public[name]()
        except ohm_stream.Unusable as refusal:
            assert "use WSL" in str(refusal)
        else:
            raise AssertionError(name)


if __name__ == "__main__":
    warnings.filterwarnings("error", category=EncodingWarning, module="ohm_stream")
    if os.name == "posix":
        take_posix_away()
    check_commands()
    check_library()
