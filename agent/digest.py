"""The hash in the names of stored files and sockets."""

import sys

# hashlib would load OpenSSL, which takes over 3 MiB. Python has a SHA-256 of its own, unless it was built without.
try:
    if sys.version_info >= (3, 12):
        from _sha2 import sha256
    else:
        from _sha256 import sha256
except ImportError:
    from hashlib import sha256


def digest(data: bytes) -> str:
    """SHA-256, as 64 hexadecimal digits."""
    return str(sha256(data).hexdigest())
