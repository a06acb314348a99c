"""TLS in which one broken connection does not break the others.

OpenSSL keeps one queue of errors for each thread, and Dask serves all connections from one thread.
Python 3.14 leaves a dead peer's error in that queue, and then reports it for healthy connections
(CPython issue 148594). A lost worker would take the rest with it.
"""

import ssl
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import wraps
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

_SPARE = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def _from_an_empty_queue(operation: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(operation)
    def cleared(*args: Any, **kwargs: Any) -> Any:
        # `ssl` has no call that empties the queue, but does so when it refuses a certificate.
        with suppress(ssl.SSLError):
            _SPARE.load_verify_locations(cadata=b"\0")
        return operation(*args, **kwargs)

    return cleared


class _Socket(ssl.SSLSocket):
    do_handshake = _from_an_empty_queue(ssl.SSLSocket.do_handshake)
    read = _from_an_empty_queue(ssl.SSLSocket.read)  # `recv` and `recv_into` call it
    write = _from_an_empty_queue(ssl.SSLSocket.write)
    send = _from_an_empty_queue(ssl.SSLSocket.send)


class IsolatingSecurity(Security):
    """Dask's keys, with sockets that report only their own errors."""

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _isolated(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _isolated(super().get_listen_args(role))


def _isolated(arguments: dict[str, Any]) -> dict[str, Any]:
    arguments["ssl_context"].sslsocket_class = _Socket
    return arguments


VALID = timedelta(days=365)  # either way from now


def new_keys() -> tuple[str, str]:
    """A certificate that signs itself, and its key, both as PEM."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=bagsim")
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=(now - VALID).replace(tzinfo=None),
        not_valid_after=(now + VALID).replace(tzinfo=None),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem).decode(), secret.decode()


def security(certificate: str, key: str) -> Security:
    """Whoever has this one key is trusted, in any role."""
    texts = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        texts |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
    return IsolatingSecurity(require_encryption=True, **texts)
