"""Shorter waits, as the `constants` of a fork. None can make a slow machine look like a fault."""

STUCK_S = 2
SOON_STUCK = {"ohm_stream.engine.loop.shard.STUCK_S": STUCK_S}
FREQUENT_HEARTBEATS = {"ohm_stream.mqtt.intake._HEARTBEAT_S": 0.5}
PROMPT_LAST_TRY = {"ohm_stream.engine.loop.shard._BEFORE_THE_LAST_TRY_S": 0.1}
PROMPT_RECONNECTION = {"ohm_stream.mqtt.link._LONGEST_DELAY_S": 0.2}
PROMPT_RESENDING = {"ohm_stream.mqtt.resender._ROUND_S": 0.5}
