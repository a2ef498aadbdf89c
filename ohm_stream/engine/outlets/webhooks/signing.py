"""The headers of the Standard Webhooks specification."""

import hmac
from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256


def message_id(market: str, notice_id: int, body: bytes) -> str:
    """After a restore an id may go to another notice, which must not pass for a repeat."""
    return f"{market}_{notice_id}_{sha256(body).hexdigest()[:8]}"


def signed_headers(keys: Sequence[bytes], name: str, now_s: int, body: bytes) -> dict[str, str]:
    signed = f"{name}.{now_s}.".encode() + body
    signatures = (b64encode(hmac.digest(key, signed, "sha256")).decode() for key in keys)
    return {
        "webhook-id": name,
        "webhook-timestamp": str(now_s),
        "webhook-signature": " ".join(f"v1,{each}" for each in signatures),
    }
