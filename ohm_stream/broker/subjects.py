"""How NATS spells MQTT's topics."""

# Where it keeps QoS 1 and 2 messages. Both names are internal to the server.
MQTT_STREAM = "$MQTT_msgs"
MQTT_SUBJECTS = "$MQTT.msgs"
# Where a QoS 2 message waits before that, until its producer has confirmed it.
QOS_2_STREAM = "$MQTT_qos2in"
QOS_2_SUBJECTS = "$MQTT.qos2.in"


def market_of(subject: str) -> str:
    """From a subject that ends in `.<market>.events`. NATS spells a topic's `.` as `//`."""
    return subject.rsplit(".", 2)[-2].replace("//", ".")
