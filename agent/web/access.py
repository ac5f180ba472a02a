"""Who may see the page, and who may press its buttons."""

import base64
import hmac
import ipaddress
import os
import socket
from email.message import Message
from pathlib import Path
from urllib.parse import urlsplit

from agent.config.web import WebSettings, is_loopback
from agent.errors import UsageError

SHORTEST_TOKEN = 16
PAGE_HEADER = "X-Vibgate-Page"


def read_token(settings: WebSettings) -> bytes | None:
    path = settings.token_file
    if path is None:
        return None
    copy = Path(os.environ.get("CREDENTIALS_DIRECTORY", path.parent), path.name)
    if not os.access(path, os.R_OK) and os.access(copy, os.R_OK):  # systemd's, where the original is for root only
        path = copy
    try:
        token = path.read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise UsageError(f"web.token_file: cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UsageError(f"web.token_file: {path} is not UTF-8 text") from None
    if len(token) < SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise UsageError(
            f"web.token_file: {path} must hold one line of at least {SHORTEST_TOKEN} ASCII characters; "
            "`openssl rand -hex 16` makes one"
        )
    return token.encode()


class Access:
    def __init__(self, settings: WebSettings) -> None:
        self.token = read_token(settings)
        self._host = settings.host.lower()

    def knows_host(self, header: str) -> bool:
        """Another site's script can point its own name at this address, but then sends that name as the Host."""
        try:
            address = urlsplit(f"//{header}")
            name = (address.hostname or "").removesuffix(".")
        except ValueError:
            return False
        if address.netloc != header or "@" in header:
            return False
        if is_loopback(self._host):
            return is_loopback(name)
        machine = socket.gethostname().lower().partition(".")[0]
        return _is_address(name) or name in (self._host, "localhost") or name.partition(".")[0] == machine

    def admits(self, authorization: str) -> bool:
        """Programs send the token as a bearer token. Browsers ask for it as a password, with any user name."""
        if self.token is None:
            return True
        scheme, _, credentials = authorization.strip().partition(" ")
        offered = credentials.strip().encode()
        if scheme.lower() == "basic":
            try:
                offered = base64.b64decode(offered, validate=True).partition(b":")[2]
            except ValueError:
                return False
        return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(offered, self.token)


def is_from_the_page(headers: Message) -> bool:
    """A browser lends its login to the requests of any site, so the token proves nothing here.

    Another site can add a header of its own only with the server's consent, which is never given. Browsers also say
    where a request comes from: by `Sec-Fetch-Site`, which a proxy leaves true, or else by `Origin`.
    """
    if site := headers.get("Sec-Fetch-Site"):
        return PAGE_HEADER in headers and site == "same-origin"
    origin = headers.get("Origin")
    return PAGE_HEADER in headers and (origin is None or origin.partition("://")[2] == headers.get("Host"))


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
