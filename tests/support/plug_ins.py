"""A mechanism that misbehaves at the departure of an agent who is named for it."""

import os

SOURCE = """
import os, signal, time

class Trouble:
    def arrive(self, agent): ...
    def rerank(self, agent): ...
    def depart(self, agent, now_us):
        if agent.name == "fatal" and not os.path.exists(__file__ + ".mended"):
            os.kill(os.getpid(), signal.SIGKILL)
        while agent.name == "slow" and not os.path.exists(__file__ + ".mended"):
            time.sleep(0.05)
        return agent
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
