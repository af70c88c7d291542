"""The certificates and tokens of each role, as `qtomo certs` lays them out.

A certificate names a role and not a machine, so that addresses may change freely.
"""

from __future__ import annotations

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from qtomo_common.errors import InputError

Role = Literal["master", "worker", "client"]

AUTHORITY = "ca.pem"
CERTIFICATE = "cert.pem"
KEY = "key.pem"
CLIENT_TOKEN = "client-token"
WORKER_TOKEN = "worker-token"
TOKEN_VARIABLES = {CLIENT_TOKEN: "QTOMO_TOKEN", WORKER_TOKEN: "QTOMO_WORKER_TOKEN"}
_SHORTEST_TOKEN = 16


def certified_name(role: Role) -> str:
    return f"qtomo-{role}"


@dataclass(frozen=True)
class Credentials:
    authority: bytes = field(repr=False)
    certificate: bytes | None = field(default=None, repr=False)
    key: bytes | None = field(default=None, repr=False)
    client_tokens: tuple[str, ...] = field(default=(), repr=False)
    worker_tokens: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def load(cls, directory: str | os.PathLike[str], role: Role) -> Credentials:
        """Read a role's directory, or the directory above it. Variables override token files."""
        folder = Path(directory).expanduser()
        if os.path.isdir(folder / role):  # noqa: PTH112 (Path.is_dir raises without permission)
            folder /= role
        authority = _read(folder / AUTHORITY, role)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            context.load_verify_locations(folder / AUTHORITY)
            if role == "client":
                return cls(authority, client_tokens=_tokens(folder / CLIENT_TOKEN))
            certificate, key = _read(folder / CERTIFICATE, role), _read(folder / KEY, role)
            context.load_cert_chain(folder / CERTIFICATE, folder / KEY, password="")
        except ssl.SSLError as error:
            raise InputError(
                f"The PEM files in {folder} are damaged, encrypted or do not belong together. "
                f"Copy the {role} directory that `qtomo certs` wrote again."
            ) from error
        found = {CLIENT_TOKEN: (), WORKER_TOKEN: ()} | {
            name: _required_tokens(folder / name)
            for name in ((CLIENT_TOKEN, WORKER_TOKEN) if role == "master" else (WORKER_TOKEN,))
        }
        if set(found[CLIENT_TOKEN]) & set(found[WORKER_TOKEN]):
            raise InputError("The client token and the worker token must differ.")
        return cls(authority, certificate, key, found[CLIENT_TOKEN], found[WORKER_TOKEN])


def bearer(token: str) -> tuple[tuple[str, str], ...]:
    """Return the metadata that presents a token."""
    if not (token.isascii() and token.isprintable()):
        raise InputError("The token has characters that are not printable ASCII. Copy it again.")
    return (("authorization", f"Bearer {token}"),)


def _read(path: Path, role: Role) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give --tls the {role} directory that `qtomo certs` wrote."
        ) from error


def _tokens(path: Path) -> tuple[str, ...]:
    """Return the tokens of a variable or a file: one a line, with # starting a comment."""
    text = os.environ.get(TOKEN_VARIABLES[path.name], "")
    try:
        text = text or path.read_text("utf-8-sig", errors="replace")
    except FileNotFoundError:
        return ()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check its owner.") from error
    return tuple(filter(None, (line.partition("#")[0].strip() for line in text.splitlines())))


def _required_tokens(path: Path) -> tuple[str, ...]:
    tokens = _tokens(path)
    if not tokens or not all(len(t) >= _SHORTEST_TOKEN and t.isascii() for t in tokens):
        raise InputError(
            f"{path} or ${TOKEN_VARIABLES[path.name]} must hold a token of at least "
            f"{_SHORTEST_TOKEN} ASCII characters. `qtomo certs` writes one."
        )
    return tokens
