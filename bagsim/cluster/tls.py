"""Make the TLS keys of a run, and sockets on which one broken connection spares the others."""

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

# Before and after now. Dask's own keys are valid from the second of their making, so a node whose
# clock is behind rejects them.
VALID = timedelta(days=365)

_SPARE_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def new_keys() -> tuple[str, str]:
    """Return a self-signed certificate and its private key, both as PEM text."""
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
    """Return Dask's security settings, which trust whoever has this one key, in any role."""
    texts = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        texts |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
    return _Security(require_encryption=True, **texts)


def _clearing_errors(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a socket's method so that it first empties OpenSSL's queue of errors.

    OpenSSL keeps one queue for each thread, and Dask serves all connections from one thread.
    Python 3.14 leaves a dead peer's error in that queue, and then reports it for healthy
    connections (CPython issue 148594). Losing one worker would lose them all.
    """

    @wraps(operation)
    def cleared(*args: Any, **kwargs: Any) -> Any:
        # `ssl` has no call that empties the queue, but does so when it refuses a certificate.
        with suppress(ssl.SSLError):
            _SPARE_CONTEXT.load_verify_locations(cadata=b"\0")
        return operation(*args, **kwargs)

    return cleared


class _Socket(ssl.SSLSocket):
    do_handshake = _clearing_errors(ssl.SSLSocket.do_handshake)
    read = _clearing_errors(ssl.SSLSocket.read)  # `recv` and `recv_into` call it
    write = _clearing_errors(ssl.SSLSocket.write)
    send = _clearing_errors(ssl.SSLSocket.send)


class _Security(Security):
    """Dask's security settings, with sockets that report only their own errors."""

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _with_our_sockets(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _with_our_sockets(super().get_listen_args(role))


def _with_our_sockets(arguments: dict[str, Any]) -> dict[str, Any]:
    arguments["ssl_context"].sslsocket_class = _Socket
    return arguments
