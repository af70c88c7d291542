"""Telling the master where this worker is, again and again, so that a new master hears too."""

import logging
import threading

import grpc

from qtomo_common.rpc.address import Address
from qtomo_common.rpc.credentials import Credentials, bearer
from qtomo_common.rpc.transport import open_channel
from qtomo_protos.v1.cluster_pb2 import RegisterRequest
from qtomo_protos.v1.cluster_pb2_grpc import ClusterStub

log = logging.getLogger("qtomo.worker")

_INTERVAL = 1.0
_DEADLINE = 5.0


def keep_registered(
    master: Address, own: Address, credentials: Credentials | None, stop: threading.Event
) -> None:
    request = RegisterRequest(host="" if own.is_wildcard else own.host, port=own.port)
    metadata = bearer(credentials.worker_tokens[0]) if credentials else ()
    last: grpc.StatusCode | None = None
    while not stop.is_set():
        # A failure starts a new channel: after a partition the old connection may be half dead.
        with open_channel(master, credentials, "master") as channel:
            try:
                while not stop.is_set():
                    ClusterStub(channel).Register(request, timeout=_DEADLINE, metadata=metadata)
                    if last != grpc.StatusCode.OK:
                        log.info("Registered with the master at %s.", master)
                    last = grpc.StatusCode.OK
                    stop.wait(_INTERVAL)
            except grpc.RpcError as error:
                if last != error.code():
                    log.warning(
                        "Cannot register at %s, and keep trying: %s", master, error.details()
                    )
                last = error.code()
        stop.wait(_INTERVAL / 2)
