"""Turns what people already have into a log."""
