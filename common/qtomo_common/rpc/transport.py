"""Channels and listening ports, with the options on which both ends must agree."""

import grpc

from qtomo_common.errors import InputError, QtomoError
from qtomo_common.rpc.address import Address
from qtomo_common.rpc.credentials import Credentials, Role, certified_name

MAX_MESSAGE_BYTES = 16 << 20

Options = list[tuple[str, int | str]]

_SHARED: Options = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
]
SERVER_OPTIONS: Options = [
    *_SHARED,
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
    ("grpc.http2.max_ping_strikes", 0),
]
_CHANNEL_OPTIONS: Options = [
    *_SHARED,
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    # Despite its name, this is the time allowed for one attempt to connect.
    ("grpc.min_reconnect_backoff_ms", 5_000),
    ("grpc.dns_min_time_between_resolutions_ms", 1_000),
    ("grpc.use_local_subchannel_pool", 1),
]


def open_channel(address: Address, credentials: Credentials | None, peer: Role) -> grpc.Channel:
    if credentials is None:
        return grpc.insecure_channel(_target(address), _CHANNEL_OPTIONS)
    return grpc.secure_channel(_target(address), *_secured(credentials, peer))


def open_async_channel(
    address: Address, credentials: Credentials | None, peer: Role
) -> grpc.aio.Channel:
    if credentials is None:
        return grpc.aio.insecure_channel(_target(address), _CHANNEL_OPTIONS)
    return grpc.aio.secure_channel(_target(address), *_secured(credentials, peer))


def require_protection(address: Address, credentials: Credentials | None, insecure: bool) -> None:
    if credentials is None and not insecure and not address.is_loopback():
        raise InputError(
            f"{address} can be reached from other machines, so it needs TLS. Run `qtomo certs` "
            "and pass --tls DIR, or pass --insecure on a network that you trust."
        )


def bind(
    server: grpc.Server | grpc.aio.Server,
    address: Address,
    credentials: Credentials | None,
    *,
    mutual: bool,
) -> Address:
    """Listen, and return the address with the port that was given out."""
    try:
        if credentials is None:
            return Address(address.host, server.add_insecure_port(str(address)))
        tls = grpc.ssl_server_credentials(
            [(credentials.key or b"", credentials.certificate or b"")],
            credentials.authority if mutual else None,
            require_client_auth=mutual,
        )
        return Address(address.host, server.add_secure_port(str(address), tls))
    except RuntimeError as error:
        raise QtomoError(
            f"Cannot listen on {address}: the port is in use, or the host is not this machine. "
            "Choose another with --listen."
        ) from error


def _target(address: Address) -> str:
    # Without a scheme, a host named "unix" would be taken for one.
    return f"dns:///{address}"


def _secured(credentials: Credentials, peer: Role) -> tuple[grpc.ChannelCredentials, Options]:
    tls = grpc.ssl_channel_credentials(
        credentials.authority, credentials.key, credentials.certificate
    )
    return tls, [*_CHANNEL_OPTIONS, ("grpc.ssl_target_name_override", certified_name(peer))]
