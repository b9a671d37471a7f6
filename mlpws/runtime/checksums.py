"""Content that carries its own checksum, so that damage on a disk is noticed when it is read again."""

import hashlib

_CHECKSUM_BYTES = 64


def with_checksum(content: bytes, name: str) -> bytes:
    """Put a checksum before `content`. It covers the `name` too, so one file cannot pass for another."""
    return _checksum(content, name) + content


def if_undamaged(stored: bytes, name: str) -> bytes | None:
    """Return the content that `with_checksum` was given under this name, or None if any byte has changed."""
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(content, name) else None


def _checksum(content: bytes, name: str) -> bytes:
    total = hashlib.sha256(f"{name}\0".encode())
    total.update(content)
    return total.hexdigest().encode()
