"""Rebuilds markets from the journal, checks it, and repairs it."""
