"""`Client`: it speaks MQTT or HTTP, as its URL says."""

import ssl
from collections.abc import AsyncGenerator, Iterable
from typing import TYPE_CHECKING, Self, TypeVar

from ohm_stream.client.endpoint import Endpoint, Wording, is_http
from ohm_stream.client.http_client import HttpClient
from ohm_stream.client.watch import Watch
from ohm_stream.market.decision import Decision, Receipt
from ohm_stream.market.decoding.from_python import AnyEvent
from ohm_stream.market.errors import Unusable
from ohm_stream.market.events import DEFAULT_MARKET
from ohm_stream.market.notice import Notice
from ohm_stream.mqtt.address import DEFAULT_BROKER
from ohm_stream.mqtt.topics import DEFAULT_PREFIX
from ohm_stream.runtime.logs import log

if TYPE_CHECKING:
    from ohm_stream.mqtt.client import Client as MqttClient

T = TypeVar("T")

_WORDING = Wording(log.warning, "token=", "the URL", "tls=", "tls=", "give after=")
_NEEDS_HTTP = "give the service's own address, such as http://127.0.0.1:8383, not its broker's"


class Client:
    """`async with Client(url) as client`, with a broker's URL or the service's own.

    It reconnects by itself. A call raises `TimeoutError` after `timeout_s` without progress. With
    None it never gives up.
    """

    def __init__(
        self,
        broker: str = DEFAULT_BROKER,
        *,
        prefix: str = DEFAULT_PREFIX,
        username: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        timeout_s: float | None = 60,
        mqtt_version: str = "auto",
        token: str | None = None,
    ) -> None:
        self._way: HttpClient | MqttClient
        if is_http(broker):
            if username is not None or password is not None:
                raise Unusable("a username and a password are for a broker: give token= instead")
            self._way = HttpClient(Endpoint(broker, token, tls, _WORDING), timeout_s)
            return
        if token is not None:
            raise Unusable(f"token= is for HTTP: {_NEEDS_HTTP}, or give a password= instead")
        from ohm_stream.mqtt import client

        self._way = client.Client(
            broker,
            prefix=prefix,
            username=username,
            password=password,
            tls=tls,
            timeout_s=timeout_s,
            mqtt_version=mqtt_version,
        )

    async def __aenter__(self) -> Self:
        await self._way.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._way.__aexit__(*exception)

    async def send(
        self, events: AnyEvent | Iterable[AnyEvent], *, market: str = DEFAULT_MARKET
    ) -> list[Receipt]:
        """Returns a receipt for each event, once the service has stored or rejected them all.

        `market` is for events that name none. An event without an `id` is given one.
        """
        return await self._way.send(events, market=market)

    async def watch(
        self, market: str | None = None, *, shadows: bool = False, after: str | None = None
    ) -> Watch[Decision]:
        """The decisions from now on, without repeats.

        Over HTTP `after` may be a `Watch`'s cursor, or "start", and none is missed without a
        `CursorCut`. Over MQTT, those published while the client is not connected are missed.
        """
        if not isinstance(self._way, HttpClient):
            _refuse_cursor(after)
            return _watch_of(await self._way.watch(market, shadows=shadows))
        if shadows:
            raise Unusable("the feed has only the binding decisions: watch shadows over MQTT")
        return await self._way.follow(market, after, lambda notice: notice.decisions)

    async def watch_notices(
        self, market: str | None = None, *, after: str | None = None
    ) -> Watch[Notice]:
        """As `watch`, for notices. Over MQTT, only markets with `confirm_within` have them."""
        if isinstance(self._way, HttpClient):
            return await self._way.follow(market, after, lambda notice: [notice])
        _refuse_cursor(after)
        return _watch_of(await self._way.watch_notices(market))


def _refuse_cursor(after: str | None) -> None:
    if after is not None:
        raise Unusable(f"after= needs the feed: {_NEEDS_HTTP}")


def _watch_of(published: AsyncGenerator[T, None]) -> Watch[T]:
    async def read() -> tuple[None, list[T]]:
        return None, [await anext(published)]

    return Watch(read, published.aclose)
