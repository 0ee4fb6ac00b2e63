"""TLS, with files that are read again for each new connection."""

import logging
import re
import ssl
from base64 import b64decode
from pathlib import Path

import grpc

from dca_scheduler.server.logs import log
from dca_scheduler.server.settings import Settings, StartError

# The object identifiers of RSA, P-256 and P-384, as they stand before a certificate's public key.
_USABLE_KEYS = (
    "06092a864886f70d010101",
    "06072a8648ce3d020106082a8648ce3d030107",
    "06072a8648ce3d020106052b81040022",
)


class _Certificates:
    def __init__(self, cert: Path, key: Path, client_ca: Path | None) -> None:
        self._cert, self._key, self._client_ca = cert, key, client_ca
        self._seen: list[bytes] = []
        self._last_fault = ""

    def load(self) -> grpc.ServerCertificateConfiguration | None:
        """Return None if nothing has changed."""
        pems = [_read(path) for path in (self._key, self._cert, self._client_ca) if path]
        if pems == self._seen:
            return None
        # gRPC takes any bytes, and then fails every handshake. Python's own TLS says what is wrong.
        context, checking = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), f"{self._cert} and {self._key}"
        try:
            context.load_cert_chain(self._cert, self._key, password="")
            if self._client_ca is not None:
                checking = str(self._client_ca)
                context.load_verify_locations(self._client_ca)
        except OSError as error:
            cause = getattr(error, "reason", None) or "not PEM, or the key has a password"
            raise StartError(f"cannot use {checking} for TLS: {cause}") from None
        if not _has_usable_key(pems[1]):
            raise StartError(
                f"cannot use {self._key} for TLS: gRPC takes only RSA, P-256 and P-384"
            )
        self._seen = pems
        return grpc.ssl_server_certificate_configuration([(pems[0], pems[1])], *pems[2:])

    def renewed(self) -> grpc.ServerCertificateConfiguration | None:
        """Half-written or mismatched files leave the last good ones in use."""
        try:
            if (configuration := self.load()) is not None:
                log(logging.INFO, "took up renewed certificates")
        except StartError as error:
            if str(error) != self._last_fault:
                self._last_fault = str(error)
                log(logging.WARNING, "kept the old certificates", reason=str(error))
            return None
        self._last_fault = ""
        return configuration


def _has_usable_key(chain: bytes) -> bool:
    """Python's TLS takes more kinds of key than gRPC's does."""
    leaf = re.search(rb"CERTIFICATE-----(.*?)-----END", chain, re.S)
    return leaf is not None and any(
        bytes.fromhex(kind) in b64decode(leaf[1]) for kind in _USABLE_KEYS
    )


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise StartError(f"cannot read {path}: {error.strerror}") from None


def credentials_of(settings: Settings) -> grpc.ServerCredentials | None:
    cert, key, client_ca = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if not (cert or key or client_ca):
        return None
    if cert is None or key is None:
        raise StartError("TLS needs both --tls-cert and --tls-key")
    files = _Certificates(cert, key, client_ca)
    first = files.load()
    assert first is not None
    return grpc.dynamic_ssl_server_credentials(first, files.renewed, client_ca is not None)  # type: ignore[arg-type]
