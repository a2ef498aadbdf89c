"""An engine for online barter markets.

The names in `__all__`, with `ohm_stream.testing`, are the public interface. All else is private.
They load on first use, so that a replay never pays for the service's imports.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ohm_stream.engine.unavailable import Unavailable
    from ohm_stream.formats.replay import replay
    from ohm_stream.market.decision import Decision, Receipt
    from ohm_stream.market.errors import Rejected, Unusable
    from ohm_stream.market.market import Market
    from ohm_stream.mechanisms.agent import Agent
    from ohm_stream.mechanisms.cycles import top_trading_cycles
    from ohm_stream.mechanisms.protocols import Mechanism, Partition, PickingOrder
    from ohm_stream.mechanisms.safe import SafeSerialDictatorship
    from ohm_stream.mechanisms.serial import DynamicSerialDictatorship, StaticSerialDictatorship
    from ohm_stream.mechanisms.ttc import OnlineTopTradingCycles
    from ohm_stream.mqtt.client import Client
    from ohm_stream.service import Service
    from ohm_stream.web.app import create_app

__version__ = "0.1.0"

__all__ = [
    "Agent",
    "Client",
    "Decision",
    "DynamicSerialDictatorship",
    "Market",
    "Mechanism",
    "OnlineTopTradingCycles",
    "Partition",
    "PickingOrder",
    "Receipt",
    "Rejected",
    "SafeSerialDictatorship",
    "Service",
    "StaticSerialDictatorship",
    "Unavailable",
    "Unusable",
    "create_app",
    "replay",
    "top_trading_cycles",
]

_HOMES = {
    "formats.replay": ["replay"],
    "market.decision": ["Decision", "Receipt"],
    "market.errors": ["Rejected", "Unusable"],
    "market.market": ["Market"],
    "mechanisms.agent": ["Agent"],
    "mechanisms.cycles": ["top_trading_cycles"],
    "mechanisms.protocols": ["Mechanism", "Partition", "PickingOrder"],
    "mechanisms.safe": ["SafeSerialDictatorship"],
    "mechanisms.serial": ["DynamicSerialDictatorship", "StaticSerialDictatorship"],
    "mechanisms.ttc": ["OnlineTopTradingCycles"],
    "mqtt.client": ["Client"],
    "service": ["Service"],
    "engine.unavailable": ["Unavailable"],
    "web.app": ["create_app"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
