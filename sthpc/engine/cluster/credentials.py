"""The TLS certificate and key that every process of one run shares."""

from datetime import UTC, datetime, timedelta

from distributed import Security

from sthpc.engine.cluster.messages import Credentials

# Dask's `Security.temporary` is valid from this second, so a node with a slow clock refuses it.
_CLOCK_ERROR = timedelta(days=1)
_LIFETIME = timedelta(days=365)


def new_credentials() -> Credentials:
    # Late, since workers need none of this.
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    now = datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "sthpc")])
    certificate = (
        x509.CertificateBuilder()
        .issuer_name(name)
        .subject_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_ERROR)
        .not_valid_after(now + _LIFETIME)
        .sign(key, SHA256())
    )
    return Credentials(
        certificate=certificate.public_bytes(Encoding.PEM).decode(),
        key=key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(),
    )


def security_from(credentials: Credentials) -> Security:
    files = {"tls_ca_file": credentials.certificate}
    for role in ("client", "scheduler", "worker"):
        files[f"tls_{role}_cert"] = credentials.certificate
        files[f"tls_{role}_key"] = credentials.key
    return Security(require_encryption=True, **files)
