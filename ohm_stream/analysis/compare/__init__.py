"""`compare`: every mechanism and way to settle on the same events."""
