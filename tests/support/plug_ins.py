"""A mechanism that misbehaves at the departure of an agent who is named for it."""

import os

SOURCE = """
import os, signal, time

class Trouble:
    def arrive(self, agent): ...
    def rerank(self, agent): ...
    def depart(self, agent, now_us):
        if agent.name == "broken":
            1 / 0
        if agent.name == "slowly-fatal":
            time.sleep(1)
        if agent.name.endswith("fatal") and not is_mended():
            os.kill(os.getpid(), signal.SIGKILL)
        if agent.name.startswith("dawdling") and not is_mended():
            time.sleep(0.02)
        while agent.name == "slow" and not is_mended():
            time.sleep(0.05)
        while agent.name == "spinning" and not is_mended():
            sum(range(10_000))
        return agent

def is_mended():
    return os.path.exists(__file__ + ".mended")
"""
OPEN = {"type": "open", "mechanism": "trouble"}


def install_trouble(folder):
    """Returns the environment of a process that has it."""
    (info := folder / "trouble-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: trouble\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ohm_stream.mechanisms]\ntrouble = trouble:Trouble\n")
    (folder / "trouble.py").write_text(SOURCE)
    return os.environ | {"PYTHONPATH": str(folder)}


def mend_trouble(folder):
    (folder / "trouble.py.mended").touch()
