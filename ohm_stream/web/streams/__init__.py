"""Decisions as server-sent events."""
