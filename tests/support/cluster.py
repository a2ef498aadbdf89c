"""NATS on loopback: one plain node, or three from the configuration in deploy/, with workers."""

import asyncio
import json
import os
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import nats

from ohm_stream.broker.nats_process import find_nats_server
from ohm_stream.journal.streams import TROUBLE
from tests.support.processes import ROOT, Process, Serve, binding, free_port, ohm, until

USERS = ("route", "service", "producer", "reader")


def login(user):
    return user, f"{user}Secret"


class LoneNats(Process):
    def __init__(self, folder, **settings):
        port, self.mqtt_port = free_port(), free_port()
        self.url, self.broker = f"nats://127.0.0.1:{port}", f"mqtt://127.0.0.1:{self.mqtt_port}"
        settings |= {
            "server_name": "lone",
            "listen": f"127.0.0.1:{port}",
            "jetstream": {"store_dir": str(folder / "nats")},
            "mqtt": {"listen": f"127.0.0.1:{self.mqtt_port}"},
        }
        (folder / "nats.conf").write_text(json.dumps(settings))
        super().__init__(find_nats_server(), "-c", folder / "nats.conf")

    def start(self):
        super().start().wait_for("Server is ready")
        return self

    def worker(self, folder, *arguments):
        options = ["--cluster", self.url, "--broker", self.broker, *arguments]
        return Serve(folder / "unused", *options, http="127.0.0.1:0")


class Cluster(ExitStack):
    def __init__(self, folder, workers=3, shards=6):
        super().__init__()
        ports, self.mqtt_ports, routes = ([free_port() for _ in range(3)] for _ in range(3))
        common = {f"NATS_{user.upper()}_PASSWORD": login(user)[1] for user in USERS}
        common["NATS_ROUTES"] = json.dumps([self._url("nats", "route", port) for port in routes])
        self.nodes = {}
        for n in range(3):
            own = {"NAME": f"n{n}", "HOST": "127.0.0.1", "STORE": folder / f"n{n}"}
            own |= {"PORT": ports[n], "MQTT_PORT": self.mqtt_ports[n], "ROUTE_PORT": routes[n]}
            env = os.environ | common | {f"NATS_{key}": str(value) for key, value in own.items()}
            config = ROOT / "deploy/nats/nats.conf"
            self.nodes[f"n{n}"] = Process(find_nats_server(), "-c", config, env=env)
        self.urls = ",".join(self._url("nats", "service", port) for port in ports)
        options = ["--cluster", self.urls, "--broker", self.broker("service"), "--shards", shards]
        self.shards = shards
        self.workers = [
            Serve(folder / "unused", *options, http=f"127.0.0.1:{free_port()}")
            for _ in range(workers)
        ]

    @staticmethod
    def _url(scheme, user, port):
        return f"{scheme}://{':'.join(login(user))}@127.0.0.1:{port}"

    def broker(self, user):
        return ",".join(self._url("mqtt", user, port) for port in self.mqtt_ports)

    def __enter__(self):
        with ExitStack() as stack:
            for process in (*self.nodes.values(), *self.workers):
                stack.enter_context(process)
            self.settle()
            self.push(stack.pop_all())
        return self

    def settle(self, workers=None):
        workers = workers or self.workers
        logs = lambda: "\n".join(worker.log[-2500:] for worker in workers)  # noqa: E731
        until(lambda: are_settled(workers, self.shards), 120, logs)

    def leader(self, stream):
        async def ask():
            client = await nats.connect(self.urls.split(","))
            try:
                return (await client.jetstream().stream_info(stream)).cluster.leader
            except TROUBLE:
                return None
            finally:
                await client.close()

        return self.nodes[until(lambda: asyncio.run(ask()))]

    def replayed(self):
        return binding(
            ohm("replay", "-", stdin=ohm("export", "--cluster", self.urls).stdout).stdout
        )


def metric(service, name):
    try:
        with closing(HTTPConnection(service.url.removeprefix("http://"), timeout=10)) as connection:
            connection.request("GET", "/metrics")
            text = connection.getresponse().read().decode()
    except OSError:
        return -1
    return next(float(x.split()[-1]) for x in text.splitlines() if x.startswith(f"{name} "))


def are_settled(workers, shards):
    """Each is ready, and the shards are spread evenly."""
    owned = [metric(worker, "ohm_shards_owned") for worker in workers]
    is_even = sum(owned) == shards and max(owned) - min(owned) <= 1
    return is_even and all(metric(worker, "ohm_ready") == 1 for worker in workers)
