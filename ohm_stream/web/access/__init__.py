"""Who may do what over HTTP, in which markets, and how often."""

from ohm_stream.web.access.caller import Caller
from ohm_stream.web.access.gate import Access, caller_of
from ohm_stream.web.access.other_sites import is_loopback

__all__ = ["Access", "Caller", "caller_of", "is_loopback"]
