"""The key and the certificate of one start of a service."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from .errors import ClusterError

NAME = "dask-internal"  # as in Dask's own
LIFETIME = timedelta(days=365)
SLOWEST_CLOCK = timedelta(
    days=2
)  # beyond any wrong time zone; the key is new, so an early date gives nothing away


def new_certificate_and_key() -> tuple[str, str]:
    """As PEM. Dask's own certificates begin at this very second, which a slow clock has not reached."""
    key, now = rsa.generate_private_key(public_exponent=65537, key_size=2048), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, NAME)])
    builder = x509.CertificateBuilder(
        name,
        name,
        key.public_key(),
        x509.random_serial_number(),
        _naive(now - SLOWEST_CLOCK),
        _naive(now + LIFETIME),
    ).add_extension(x509.SubjectAlternativeName([x509.DNSName(NAME)]), critical=False)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return builder.sign(key, hashes.SHA256()).public_bytes(pem).decode(), private.decode()


def require_current(pem: str) -> None:
    """TLS would fail too, but only after a wait and with no word of clocks."""
    certificate, now = x509.load_pem_x509_certificate(pem.encode()), datetime.now(UTC)
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not first <= now <= last:
        raise ClusterError(
            f"the service's certificate holds from {first:%F %R} to {last:%F %R} UTC, but this machine's "
            f"clock says {now:%F %R}; set both machines' clocks{', or restart the service' * (now > last)}"
        )


def _naive(moment: datetime) -> datetime:
    return moment.replace(tzinfo=None)
