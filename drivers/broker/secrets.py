"""Passwords and certificates, read from files or systemd credentials. Their contents reach no message."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from drivers.broker.settings import BrokerSettings, TlsSettings
from drivers.errors import SourceError

if TYPE_CHECKING:
    import ssl

_LONGEST_PASSWORD = 65_535  # MQTT's own limit


def read_password(settings: BrokerSettings, credential: str | None) -> bytes | None:
    path = _readable(settings.password_file, "password file") if settings.password_file else _credential(credential)
    if path is None:
        return None
    with path.open("rb") as file:
        content = file.read(_LONGEST_PASSWORD + 1)
    if len(content) > _LONGEST_PASSWORD:
        raise SourceError(f"the password file {path} is too long to hold only a password")
    return content.removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n") or None


def tls_context(tls: TlsSettings) -> "ssl.SSLContext":
    """Verifies the broker's chain and host name."""
    import ssl  # OpenSSL loads only for a broker with TLS

    def refuse_passphrase() -> NoReturn:  # OpenSSL would otherwise wait for one on the terminal
        raise SourceError(f"the key in {tls.key or tls.cert} has a passphrase; remove it with `openssl pkey`")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if tls.ca:
            context.load_verify_locations(_readable(tls.ca, "CA certificate"))
        else:
            context.load_default_certs()
    except ssl.SSLError as error:
        raise SourceError(f"the CA certificate {tls.ca} is not a certificate in PEM form") from error
    if tls.cert:
        key = _readable(tls.key, "client key") if tls.key else None
        try:
            context.load_cert_chain(_readable(tls.cert, "client certificate"), key, refuse_passphrase)
        except ssl.SSLError as error:
            raise SourceError(
                f"the client certificate {tls.cert} and the key in {tls.key or tls.cert} "
                "are not a matching pair in PEM form"
            ) from error
    return context


def _credential(name: str | None) -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and name and os.access(path := Path(folder, name), os.R_OK):
        return path
    return None


def _readable(path: Path, what: str) -> Path:
    """The file, or systemd's copy under the same name where the original is for root only."""
    try:
        path.open("rb").close()
    except OSError as error:
        if copy := _credential(path.name):
            return copy
        raise SourceError(f"cannot read the {what} {path}: {error.strerror}") from error
    return path
