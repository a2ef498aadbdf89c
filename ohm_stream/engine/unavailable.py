"""The one error that tells a caller to come back."""


class Unavailable(Exception):
    """The service cannot answer now. Send the same events again: repeats change nothing."""
