"""Choosing a mechanism, and checking and explaining its decisions."""
