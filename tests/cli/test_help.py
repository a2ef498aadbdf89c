import re
import shlex
import subprocess
import sys

import pytest
import typer

import ohm_stream
from ohm_stream.cli import examples
from ohm_stream.cli.app import COMMANDS, app_for
from tests.cli.terminal import on_terminal, too_wide
from tests.support.history import http, post
from tests.support.processes import LOGS, ohm

EVERY_HELP = """
from contextlib import suppress
from ohm_stream.cli.app import COMMANDS, run_command
for call in [[], *([name] for name in COMMANDS)]:
    with suppress(SystemExit):
        run_command([*call, "--help"])
"""
# These do not end by themselves, or need a cluster or a shell, so their examples are only parsed.
NOT_RUN = ("demo", "serve", "watch", "migrate", "completion")


def calls_in(example):
    return [line for line in example.splitlines() if not line.startswith("#")]


@pytest.fixture(scope="module")
def program():
    return typer.main.get_command(app_for([]))


@pytest.mark.parametrize("columns", [80, 64])
def test_every_help_fits_has_whole_words_and_shows_no_python(columns, program):
    shown = on_terminal(sys.executable, "-c", EVERY_HELP, columns=columns)
    assert not too_wide(shown, columns)
    assert not re.findall(r"[{}]|<\S+>|x>=|None|\w-\n", shown)
    pages = shown.split("Usage: ")[2:]
    for (name, command), page in zip(program.commands.items(), pages, strict=True):
        for parameter in command.params:
            assert parameter.help, (name, parameter.name)
            assert parameter.help in " ".join(page.split())
        pasted = [line.split() for line in page.replace("\\\n", "").splitlines()]
        for call in calls_in(examples.BY_COMMAND[name]):
            assert f"ohm-stream {name}" in call
            assert call.split() in pasted
    assert "ohm-stream replay [OPTIONS] LOG\n" in shown
    assert "ohm-stream compare [OPTIONS] [LOG]...\n" in shown


@pytest.mark.parametrize("name", NOT_RUN)
def test_the_examples_that_cannot_be_run_are_valid_calls(name, program):
    for call in calls_in(examples.BY_COMMAND[name]):
        arguments = shlex.split(re.search(rf"ohm-stream {name}([^)]*)", call)[1])
        program.commands[name].make_context(name, arguments)


def test_the_other_examples_run(service, market, with_our_path, tmp_path):
    (tmp_path / "ohm-data").symlink_to(service.data)
    (logs := tmp_path / "replay_logs").mkdir()
    for file in LOGS.iterdir():  # other tests use the service too
        (logs / file.name).write_bytes(file.read_bytes().replace(b"dorms", market.encode()))
    script = "".join(examples.BY_COMMAND[name] for name in COMMANDS if name not in NOT_RUN)
    script = script.replace("http://127.0.0.1:8383", service.url)
    with http(service) as client:
        post(client, ward := f"{market}-ward", {"type": "open", "settle": "at-once"})
    script = script.replace("--market ward", f"--market {ward}")
    done = subprocess.run(
        ["bash", "-exo", "pipefail", "-c", script.replace("--market dorms", f"--market {market}")],
        cwd=tmp_path,
        env=with_our_path | {"OHM_BROKER": service.broker},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_the_version_is_the_packages():
    assert ohm("--version").stdout.startswith(f"ohm-stream {ohm_stream.__version__}, ")
