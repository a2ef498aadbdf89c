"""Decisions and notices as server-sent events."""
