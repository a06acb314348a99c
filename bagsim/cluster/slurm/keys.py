"""The TLS keys of one run.

Dask's own are valid from the second of their making, so a node whose clock is behind rejects them.
"""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from bagsim.cluster.tls import IsolatingSecurity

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
