"""The embedded NATS server, and reading events from a NATS stream."""
