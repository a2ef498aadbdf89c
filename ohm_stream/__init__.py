"""An engine for online barter markets.

The names in `__all__`, with `ohm_stream.testing`, are the public interface. All else is private.
They load on first use, so that a replay never pays for the service's imports.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

__all__ = [
    "Advice", "Agent", "Answer", "Audit", "Check", "Client", "Comparison", "CursorCut", "Decision",
    "DynamicSerialDictatorship", "Explanation", "Market", "MarketAudit", "Mechanism",
    "MechanismFault", "MissedChoice", "MissedItem", "Notice", "OnlineTopTradingCycles", "Outcome",
    "Partition", "PickingOrder", "Preview", "Reached", "Receipt", "Rejected", "RoundOutcome",
    "RoundReport", "RoundsGain", "SafeSerialDictatorship", "Score", "Service",
    "StaticSerialDictatorship", "SwapPart", "Unavailable", "Unusable", "Verdict", "Watch", "WhatIf",
    "audit", "compare", "create_app", "explain", "replay", "top_trading_cycles",
]  # fmt: skip

_HOMES = {
    "analysis.audit.audit_log": ["Audit", "Check", "MarketAudit", "audit"],
    "analysis.compare.compare_log": [
        "Advice",
        "Comparison",
        "RoundsGain",
        "Score",
        "Verdict",
        "WhatIf",
        "compare",
    ],
    "analysis.explain.explain_log": [
        "Explanation",
        "MissedChoice",
        "MissedItem",
        "RoundOutcome",
        "SwapPart",
        "explain",
    ],
    "client.client": ["Client"],
    "client.watch": ["Watch"],
    "formats.replay": ["replay"],
    "in_memory": ["Market", "Outcome"],
    "market.decision": ["Decision", "Preview", "Receipt"],
    "market.errors": ["CursorCut", "MechanismFault", "Rejected", "Unavailable", "Unusable"],
    "market.notice": ["Notice"],
    "market.rounds.problem": ["Reached", "RoundReport"],
    "mechanisms.agent": ["Agent"],
    "mechanisms.cycles": ["top_trading_cycles"],
    "mechanisms.protocols": ["Mechanism", "Partition", "PickingOrder"],
    "mechanisms.safe.mechanism": ["SafeSerialDictatorship"],
    "mechanisms.serial": ["DynamicSerialDictatorship", "StaticSerialDictatorship"],
    "mechanisms.ttc": ["OnlineTopTradingCycles"],
    "service": ["Answer", "Service"],
    "web.app": ["create_app"],
}

if TYPE_CHECKING:
    from ohm_stream.analysis.audit.audit_log import Audit, Check, MarketAudit, audit
    from ohm_stream.analysis.compare.compare_log import (
        Advice,
        Comparison,
        RoundsGain,
        Score,
        Verdict,
        WhatIf,
        compare,
    )
    from ohm_stream.analysis.explain.explain_log import (
        Explanation,
        MissedChoice,
        MissedItem,
        RoundOutcome,
        SwapPart,
        explain,
    )
    from ohm_stream.client.client import Client
    from ohm_stream.client.watch import Watch
    from ohm_stream.formats.replay import replay
    from ohm_stream.in_memory import Market, Outcome
    from ohm_stream.market.decision import Decision, Preview, Receipt
    from ohm_stream.market.errors import CursorCut, MechanismFault, Rejected, Unavailable, Unusable
    from ohm_stream.market.notice import Notice
    from ohm_stream.market.rounds.problem import Reached, RoundReport
    from ohm_stream.mechanisms.agent import Agent
    from ohm_stream.mechanisms.cycles import top_trading_cycles
    from ohm_stream.mechanisms.protocols import Mechanism, Partition, PickingOrder
    from ohm_stream.mechanisms.safe.mechanism import SafeSerialDictatorship
    from ohm_stream.mechanisms.serial import DynamicSerialDictatorship, StaticSerialDictatorship
    from ohm_stream.mechanisms.ttc import OnlineTopTradingCycles
    from ohm_stream.service import Answer, Service
    from ohm_stream.web.app import create_app
else:  # a type checker that saw this would accept any name, however misspelt

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
