"""Notices damage to the tables, and saves what is left of them."""
