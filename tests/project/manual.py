"""The pages of the manual, and a reader who tries their examples as a newcomer would."""

import json
import os
import re
import shlex
import subprocess
from contextlib import ExitStack, suppress
from typing import NamedTuple

from ohm_stream import replay
from tests.support.forks import path_with_forks
from tests.support.probes import get
from tests.support.processes import LOGS, ROOT, Process, free_port, ohm, program, until

PAGES = {p.name: p.read_text("utf-8") for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}

_FENCED = re.compile(r"^( *)(`{3,}|~{3,})([^\n]*)\n(.*?)^ *\2 *$", re.M | re.S)
# A command that does not end by itself, with its continuation lines.
_LASTING = re.compile(r"^(ohm-stream (?:serve|watch)\b(?:.*\\\n)*.*)$", re.M)
# Each step has a shell of its own, which inherits the functions and variables of those before.
_STEP = """set -a; source {state}; trap '{{ declare -f; export -p; }} > {state}' EXIT
set -eo pipefail
{script}"""


class Block(NamedTuple):
    language: str
    text: str


def blocks_in(markdown):
    return [
        Block(language, re.sub(rf"(?m)^{indent}", "", text))
        for indent, _, language, text in _FENCED.findall(markdown)
    ]


def prose_in(markdown):
    return _FENCED.sub("", markdown)


def _steps_of(console):
    """Each command, with the output that is shown for it."""
    before, *steps = re.split(r"(?m)^\$ ", console)
    assert steps and not before, f"a console block starts with a command: {console}"
    for step in steps:
        command, *lines = step.splitlines()
        while not _is_whole(command):
            command += "\n" + lines.pop(0)
        yield command, "\n".join(lines)


def _is_whole(command):
    with suppress(ValueError):
        return shlex.split(command, comments=True)[-1] != "|"
    return False


def _tidy(text):
    return "\n".join(line.rstrip() for line in text.rstrip().splitlines())


def _pattern(shown):
    """An ellipsis stands for any part of one line."""
    return ".*?".join(map(re.escape, _tidy(shown).split("…")))


def _values_in(shown):
    """As the product writes them: one that the page spreads over several lines is one line."""
    with suppress(ValueError):
        return [json.dumps(json.loads(shown), separators=(",", ":"), ensure_ascii=False)]
    return shown.splitlines()


class Reader(ExitStack):
    """Works in `folder`, with free ports in place of those that the page names."""

    def __init__(self, markdown, folder):
        super().__init__()
        self.markdown, self.folder, self.unread = markdown, folder, blocks_in(markdown)
        self.output, self.service, self.watcher = "", None, None
        http, mqtt = f"127.0.0.1:{free_port()}", free_port()
        self.url, self.broker = f"http://{http}", f"mqtt://127.0.0.1:{mqtt}"
        self.instead = {"127.0.0.1:8383": http, "1883": mqtt, "1884": mqtt}
        self._state = folder / ".shell"
        self._state.touch()
        self._environment = os.environ | {
            "PATH": path_with_forks(),
            "no_proxy": "127.0.0.1",
            "OHM_HTTP": http,
            "OHM_MQTT_PORT": str(mqtt),
            "OHM_BROKER": self.broker,
        }
        (folder / "replay_logs").symlink_to(LOGS)

    def take(self, language):
        """The next such block, which the caller must then run or check."""
        block = next(block for block in self.unread if block.language == language)
        self.unread.remove(block)
        return block.text

    def read_on(self):
        """Runs or checks every block that is left, in order. JSON comes last, as it is output."""
        for language, text in sorted(self.unread, key=lambda block: block.language == "json"):
            check = getattr(self, f"_try_{language}", None)
            assert check, f"no test runs or checks this {language!r} block:\n{text}"
            check(text)
        self.unread.clear()

    def run(self, script):
        if "curl" in script:
            program("curl")
        start = len(self.output)
        for number, part in enumerate(_LASTING.split(script)):
            if number % 2:
                self._start(part.removesuffix(" &"))
            elif part.strip():
                self._finish(part)
        return self.output[start:]

    def parse(self, script):
        """For what cannot be run: with --help, each of our commands only reads its arguments."""
        for call in re.findall(r"\bohm-stream ([a-z][^\n|&;<>)]*)", script.replace("\\\n", "")):
            command, *arguments = shlex.split(call, comments=True)
            ohm(command, "--help", *arguments)

    def stop_service(self):
        if self.service:
            assert self.service.stop() == 0, self.service.log
        self.service = None

    def _with_our_ports(self, code):
        for shown, used in self.instead.items():
            code = re.sub(rf"(?<!\d){re.escape(shown)}(?!\d)", str(used), code)
        return code

    def _bash(self, script):
        return ["bash", "-c", _STEP.format(state=self._state, script=self._with_our_ports(script))]

    def _finish(self, script):
        if "127.0.0.1:8383" in script and not self.service:
            self._start("ohm-stream serve")
        options = {"cwd": self.folder, "env": self._environment, "stdin": subprocess.DEVNULL}
        done = subprocess.run(self._bash(script), capture_output=True, encoding="utf-8", **options)
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        self.output += done.stdout

    def _start(self, command):
        if is_service := command.startswith("ohm-stream serve"):
            self.stop_service()
            command = f"env -u OHM_BROKER {command}"
        call = self._bash(f"exec {command}")
        process = self.enter_context(Process(*call, cwd=self.folder, env=self._environment))
        if is_service:
            self.service = process
            until(self._is_ready, why=lambda: process.log)
        else:
            self.watcher = process
            process.wait_for("watching")

    def _is_ready(self):
        assert self.service.popen.poll() is None, self.service.log
        return get(self, "/readyz")[0] == 200

    def _try_sh(self, script):
        self.run(script)

    def _try_console(self, console):
        for command, shown in _steps_of(console):
            real = _tidy(self.run(command))
            assert re.fullmatch(_pattern(shown), real), f"$ {command}\n{real}\nis not\n{shown}"

    def _try_python(self, code):
        runner = "pytest -p no:schemathesis" if "def test_" in code else "python"
        (folder := self.folder / f"python-{len([*self.folder.glob('python-*')])}").mkdir()
        (folder / "replay_logs").symlink_to(LOGS)
        (folder / "example.py").write_text(self._with_our_ports(code), "utf-8")
        self.run(f"(cd {folder} && {runner} example.py)")

    def _try_jsonl(self, log):
        self.output += "".join(f"{decision.to_json()}\n" for decision in replay(log.splitlines()))

    def _try_json(self, shown):
        for value in _values_in(shown):
            assert re.search(_pattern(value), self.output), f"{value}\nis not in\n{self.output}"

    def _try_csv(self, sheet):
        named = re.findall(r"replay_logs/([\w-]+\.csv)", self.markdown)
        assert sheet in [(LOGS / name).read_text("utf-8") for name in named]
