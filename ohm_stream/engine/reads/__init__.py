"""Questions about what is committed."""
