"""The mechanisms of markets that settle together.

Listings and groups are the nodes of one graph, and each points to its options. A swap is a path
from the leaver back to her, or to a vacancy, that meets no node twice.
"""
