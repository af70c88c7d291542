"""A private certificate authority for one cluster. Its key is used once and never stored."""

import ipaddress
import os
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from qtomo_common.errors import InputError
from qtomo_common.rpc import credentials as layout
from qtomo_common.rpc.credentials import Credentials, Role, certified_name

ROLES: tuple[Role, ...] = ("master", "worker", "client")
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")
_CLOCK_SKEW = timedelta(days=1)
_UNFINISHED = ".unfinished"


def issue(hosts: Sequence[str] = (), days: int = 3650) -> dict[Role, Credentials]:
    """Return new credentials. `hosts` are more names for the master, for other gRPC clients."""
    signer = ec.generate_private_key(ec.SECP256R1())
    issuer = _name(f"qtomo authority {secrets.token_hex(4)}")
    now = datetime.now(UTC)

    def certify(
        subject: x509.Name, key: ec.EllipticCurvePrivateKey, *extensions: x509.ExtensionType
    ) -> bytes:
        signs = key is signer
        builder = (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(issuer)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - _CLOCK_SKEW)
            .not_valid_after(now + timedelta(days=days))
            .add_extension(x509.BasicConstraints(signs, 0 if signs else None), critical=True)
            .add_extension(_key_usage(signs), critical=True)
        )
        for extension in (
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()),
            *extensions,
        ):
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(signer, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    def identity(role: Role, names: Sequence[str]) -> tuple[bytes, bytes]:
        key = ec.generate_private_key(ec.SECP256R1())
        certificate = certify(
            _name(certified_name(role)),
            key,
            x509.SubjectAlternativeName(map(_alternative_name, (certified_name(role), *names))),
            x509.ExtendedKeyUsage(
                [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
            ),
        )
        return certificate, key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )

    authority = certify(issuer, signer)
    clients, workers = (secrets.token_hex(32),), (secrets.token_hex(32),)
    master = identity("master", (*_LOCAL_HOSTS, *hosts))
    return {
        "master": Credentials(authority, *master, clients, workers),
        "worker": Credentials(authority, *identity("worker", ()), worker_tokens=workers),
        "client": Credentials(authority, client_tokens=clients),
    }


def present(directory: Path) -> bool:
    """Say whether the directory has credentials, other than from a write that was cut short."""
    used = any(any(directory.glob(f"{role}/*")) for role in ROLES)
    return used and not (directory / "master" / _UNFINISHED).exists()


def write(directory: Path, issued: dict[Role, Credentials]) -> None:
    try:
        for role in ROLES:
            (directory / role).mkdir(mode=0o700, parents=True, exist_ok=True)
        (marker := directory / "master" / _UNFINISHED).touch()
        for role, credentials in issued.items():
            for name, content in _files(credentials).items():
                with open(directory / role / name, "wb", opener=_private) as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
        marker.unlink()
    except OSError as error:
        raise InputError(f"Cannot write to {directory}: {error.strerror}.") from error


def _files(credentials: Credentials) -> dict[str, bytes]:
    contents = {
        layout.AUTHORITY: credentials.authority,
        layout.CERTIFICATE: credentials.certificate,
        layout.KEY: credentials.key,
        layout.CLIENT_TOKEN: "".join(f"{t}\n" for t in credentials.client_tokens).encode(),
        layout.WORKER_TOKEN: "".join(f"{t}\n" for t in credentials.worker_tokens).encode(),
    }
    return {name: content for name, content in contents.items() if content}


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not (host.isascii() and host.translate(str.maketrans("", "", "-._")).isalnum()):
            raise InputError(f"{host!r} is not a host name. Give it without a port.") from None
        return x509.DNSName(host)


def _key_usage(signs: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not signs,
        key_cert_sign=signs,
        crl_sign=signs,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
