"""NATS on loopback: one plain node, or three from the configuration in deploy/, with workers."""

import asyncio
import json
import os
import re
from contextlib import ExitStack, contextmanager, suppress
from itertools import permutations

import nats
from nats.js.errors import NotFoundError

from ohm_stream.broker.nats_process import find_nats_server
from ohm_stream.journal.jetstream.streams import TROUBLE
from tests.support.probes import metric, metrics
from tests.support.processes import ROOT, Process, Serve, binding, free_port, ohm, until
from tests.support.proxy import Proxy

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

    def worker(self, folder, *arguments, **settings):
        options = ["--cluster", self.url, "--broker", self.broker, *arguments]
        return Serve(folder / "unused", *options, http="127.0.0.1:0", **settings)

    def messages(self, stream=None):
        return messages_in(self.url, stream)


def messages_in(url, stream=None):
    """The subject and data of all that a stream holds, or every stream."""

    async def read():
        found = []
        async with await nats.connect(url) as client:
            jetstream = client.jetstream()
            for name in (
                [stream] if stream else [s.config.name for s in await jetstream.streams_info()]
            ):
                with suppress(NotFoundError):
                    after = 0
                    while True:
                        message = await jetstream.get_msg(name, after + 1, ">", next=True)
                        after = message.seq
                        found.append((message.subject, message.data or b""))
        return found

    return asyncio.run(read())


class Cluster(ExitStack):
    """With `proxied`, each route and each worker's connection can be silenced."""

    def __init__(self, folder, workers=3, shards=6, *, proxied=False, arguments=()):
        super().__init__()
        ports, self.mqtt_ports, routes = ([free_port() for _ in range(3)] for _ in range(3))
        self._routes = {(a, b): Proxy(routes[b]) for a, b in permutations(range(3), 2) if proxied}
        self._doors = [
            (Proxy(a), Proxy(b)) for a, b in zip(ports, self.mqtt_ports, strict=True) if proxied
        ]
        common = {f"NATS_{user.upper()}_PASSWORD": login(user)[1] for user in USERS}
        self.nodes = {}
        for n in range(3):
            peers = [proxy.port for (a, _), proxy in self._routes.items() if a == n] or routes
            own = {"NAME": f"n{n}", "HOST": "127.0.0.1", "STORE": folder / f"n{n}"}
            own |= {"PORT": ports[n], "MQTT_PORT": self.mqtt_ports[n], "ROUTE_PORT": routes[n]}
            own["ROUTES"] = json.dumps([self._url("nats", "route", port) for port in peers])
            env = os.environ | common | {f"NATS_{key}": str(value) for key, value in own.items()}
            options = ["-c", ROOT / "deploy/nats/nats.conf"]
            if proxied:  # so that gossip shows no way around the proxies
                options += ["--cluster_advertise", f"127.0.0.1:{free_port()}"]
                options += ["--client_advertise", f"127.0.0.1:{self._doors[n][0].port}"]
            self.nodes[f"n{n}"] = Process(find_nats_server(), *options, env=env)
        self.urls = ",".join(self._url("nats", "service", port) for port in ports)
        urls, broker = self.urls, self.broker("service")
        if proxied:
            urls = ",".join(self._url("nats", "service", door.port) for door, _ in self._doors)
            broker = ",".join(self._url("mqtt", "service", door.port) for _, door in self._doors)
        options = ["--cluster", urls, "--broker", broker, "--shards", shards, *arguments]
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
            for proxy in (*self._routes.values(), *(each for two in self._doors for each in two)):
                stack.enter_context(proxy)
            for process in (*self.nodes.values(), *self.workers):
                stack.enter_context(process)
            self.settle()
            self.push(stack.pop_all())
        return self

    def settle(self, workers=None):
        workers = workers or self.workers
        logs = lambda: "\n".join(worker.log[-2500:] for worker in workers)  # noqa: E731
        until(lambda: are_settled(workers, self.shards), 120, logs)

    @contextmanager
    def cut_off(self, name, *, from_workers):
        """From the other nodes, silently."""
        n = list(self.nodes).index(name)
        proxies = [proxy for ends, proxy in self._routes.items() if n in ends]
        proxies += self._doors[n] if from_workers else ()
        for proxy in proxies:
            proxy.silence()
        try:
            yield
        finally:
            for proxy in proxies:
                proxy.heal()

    def ask(self, question):
        """`question` gets a JetStream context."""

        async def ask():
            with suppress(*TROUBLE):
                async with await nats.connect(self.urls.split(",")) as client:
                    return await question(client.jetstream())

        return until(lambda: asyncio.run(ask()))

    def leader(self, stream):
        async def name(jetstream):
            return (await jetstream.stream_info(stream)).cluster.leader

        return self.ask(name)

    def replicas(self):
        return {each.config.num_replicas for each in self.ask(lambda js: js.streams_info())}

    def is_replicated(self):
        """Each stream has three replicas that are up to date."""
        text = metrics(self.workers[0])
        return set(re.findall(r"^ohm_replicas_current\S+ (.*)", text, re.M)) == {"3.0"}

    def replicas_behind(self):
        return [
            (stream.config.name, replica.name, replica.lag)
            for stream in self.ask(lambda js: js.streams_info())
            for replica in stream.cluster.replicas or ()
            if not replica.current
        ]

    def replayed(self):
        return binding(
            ohm("replay", "-", stdin=ohm("export", "--cluster", self.urls).stdout).stdout
        )


def are_settled(workers, shards):
    """Each is ready, and the shards are spread evenly."""
    owned = [metric(worker, "ohm_shards_owned") for worker in workers]
    is_even = sum(owned) == shards and max(owned) - min(owned) <= 1
    return is_even and all(metric(worker, "ohm_ready") == 1 for worker in workers)
