"""Lets other markets go on while one is slow."""
