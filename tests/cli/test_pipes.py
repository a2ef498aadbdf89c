"""A reader that has gone ends a command without a word."""

import os
import signal
import subprocess
from functools import partial
from pathlib import Path

import pytest

from tests.support.markets import SWAP, arrival, jsonl
from tests.support.processes import LOGS, OHM, ohm

DORMS = LOGS / "dorms.jsonl"
READER_GONE = 141


def unread(*arguments, streams=("stdout",)):
    """Its exit code, and what it says where that can be heard."""
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        outputs = {"stderr": subprocess.PIPE} | dict.fromkeys(streams, pipe)
        done = subprocess.run([*OHM, *map(str, arguments)], text=True, timeout=120, **outputs)
    return done.returncode, done.stderr or ""


@pytest.mark.parametrize(
    "call",
    [
        ["--version"],
        ["send", "--help"],
        ["mechanisms"],
        ["simulate"],
        pytest.param(["demo"], marks=pytest.mark.server),
        ["replay", DORMS],
        ["replay", DORMS, "-o", "/dev/stdout"],
        ["compare", DORMS, "-m", "sd-safe"],
    ],
    ids=lambda call: " ".join(map(str, call)).replace(str(DORMS), "LOG"),
)
def test_nobody_reads_the_output(call):
    assert unread(*call) == (READER_GONE, "")


@pytest.mark.parametrize("call", [["replay", "absent.jsonl"], ["replay", "--wrong"]])
def test_nobody_reads_the_errors_either(call):
    assert unread(*call, streams=("stdout", "stderr"))[0] == READER_GONE


def test_watch_ends_without_waiting_for_a_decision_and_export_ends_too(service, market):
    call = [*OHM, "watch", "--broker", service.broker, "--market", market, "--json"]
    with subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watch:
        try:
            assert b"watching" in watch.stderr.readline()
            ohm("send", "-", "--http", service.url, "--market", market, stdin=jsonl(SWAP[:3]))
            assert b'"agent":"ana"' in watch.stdout.readline()
            watch.stdout.close()
            assert (watch.wait(60), watch.stderr.read()) == (READER_GONE, b"")
        finally:
            watch.kill()
    assert unread("export", "--data", service.data) == (READER_GONE, "")


def test_ctrl_c_ends_send_while_its_input_is_quiet(service):
    call = [*OHM, "send", "-", "--broker", service.broker]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # Tests that run in the background inherit an ignored SIGINT.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(call, preexec_fn=heed, **pipes) as sender:
        print('{"type":"wrong"}', file=sender.stdin, flush=True)
        assert "line 1" in sender.stderr.readline()
        sender.send_signal(signal.SIGINT)
        assert (sender.wait(60), sender.stderr.read()) == (-signal.SIGINT, "")


def test_prune_finishes_its_work(service, market):
    events = [arrival("ana", [f"wish-{market}"]), {"type": "close"}]
    ohm("send", "-", "--http", service.url, "--market", market, stdin=jsonl(events))
    said = f"pruning in the data folder {service.data}\npruned: 1\n"
    assert unread("prune", "--data", service.data, "--market", market) == (0, said)
    for file in service.data.glob("journal.sqlite*"):
        assert f"wish-{market}".encode() not in file.read_bytes()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize(
    ("redirection", "code", "said"), [(">&-", 0, ""), (">/dev/full", 2, "error: the disk is full")]
)
def test_other_outputs_that_take_nothing(redirection, code, said):
    call = ["sh", "-c", f'"$@" {redirection}', "sh", *OHM, "replay", DORMS]
    done = subprocess.run(call, capture_output=True, text=True)
    assert (done.returncode, done.stderr.partition(",")[0]) == (code, said)
