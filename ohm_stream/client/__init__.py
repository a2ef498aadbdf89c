"""`Client`, and its way over HTTP. Its way over MQTT is in `mqtt/`."""
