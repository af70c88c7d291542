"""Who may call the master. Without TLS it listens where only trusted callers can reach it."""

import hmac
from collections.abc import Iterable

from qtomo_common.rpc.credentials import Credentials, Role
from qtomo_common.rpc.errors import PermissionDeniedError, UnauthenticatedError


def authorise(
    credentials: Credentials | None, role: Role, metadata: Iterable[tuple[str, str | bytes]]
) -> None:
    if credentials is None:
        return
    scheme, _, token = str(dict(metadata).get("authorization", "")).partition(" ")
    if scheme.lower() != "bearer" or not token:
        raise UnauthenticatedError(
            "The master needs a token. Put it in the --tls directory, or set QTOMO_TOKEN."
        )
    tokens = {"client": credentials.client_tokens, "worker": credentials.worker_tokens}
    holders = [
        holder
        for holder, known in tokens.items()
        if any(hmac.compare_digest(token.encode(), each.encode()) for each in known)
    ]
    if not holders:
        raise UnauthenticatedError("The master does not know this token. Ask for the current one.")
    if role not in holders:
        raise PermissionDeniedError(f"This call needs a {role}'s token, not a {holders[0]}'s.")
