"""Decides events and commits what they change. It knows no broker, and no event's meaning."""
