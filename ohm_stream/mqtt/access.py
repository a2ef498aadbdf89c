"""How the service reaches its broker."""

import ssl
from dataclasses import dataclass, field

from ohm_stream.mqtt.address import Address, parse_brokers
from ohm_stream.mqtt.link import AUTO
from ohm_stream.mqtt.topics import Topics


@dataclass(frozen=True)
class BrokerAccess:
    urls: str = field(repr=False)
    topics: Topics
    client_id: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    version: str = AUTO

    def addresses(self) -> list[Address]:
        return parse_brokers(self.urls, self.username, self.password, self.tls)
