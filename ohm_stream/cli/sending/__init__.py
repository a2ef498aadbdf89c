"""The parts of `send`."""
