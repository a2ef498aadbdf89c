"""Debian's RabbitMQ and npm's aedes, on loopback."""

import os
import signal
from pathlib import Path

from tests.support.processes import ROOT, Process, free_port, is_listening, needed, program, until


class Aedes(Process):
    def __init__(self, folder):
        self.port, installed = free_port(), ROOT / ".venv/aedes"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        needed((installed / "node_modules/aedes").exists(), "aedes")
        super().__init__(
            program("node"), Path(__file__).with_name("aedes.mjs"), installed, self.port
        )

    def start(self):
        super().start()
        until(lambda: is_listening(self.port), why=lambda: self.log)
        return self


class RabbitMq(Process):
    """It runs as this user, with an Erlang port mapper of its own."""

    SERVER = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")

    def __init__(self, folder):
        needed(self.SERVER.exists(), "RabbitMQ")
        self.port, mapper_port = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (home := folder / "rabbitmq").mkdir()
        (home / "plugins").write_text("[rabbitmq_mqtt].")
        (home / "rabbitmq.conf").write_text(
            "listeners.tcp = none\ndistribution.listener.interface = 127.0.0.1\n"
            f"mqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "mqtt.tcp_listen_options.nodelay = true\n"
        )
        settings = {
            "NODENAME": "ohm@localhost",
            "DIST_PORT": free_port(),
            "CONFIG_FILE": home / "rabbitmq.conf",
            "ENABLED_PLUGINS_FILE": home / "plugins",
            "MNESIA_BASE": home / "store",
            "LOGS": "-",
            "LOG_BASE": home,
            "SERVER_ADDITIONAL_ERL_ARGS": "-start_epmd false +sbwt none +sbwtdcpu none "
            "+sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}",
        }
        env = {f"RABBITMQ_{key}": str(value) for key, value in settings.items()}
        env |= {
            "HOME": str(home),
            "ERL_EPMD_PORT": str(mapper_port),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
        }
        self._mapper = Process(program("epmd"), "-address", "127.0.0.1", "-port", mapper_port)
        super().__init__(self.SERVER, env=os.environ | env, start_new_session=True)

    def start(self):
        super().start().wait_for("Server startup complete", 180)
        return self

    def kill(self):
        os.killpg(self.popen.pid, signal.SIGKILL)  # the script, and the machine that it started
        return self.wait()

    def __enter__(self):
        self._mapper.start()
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *exception):
        self._mapper.kill()
        self.kill()
