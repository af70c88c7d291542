"""The Prometheus endpoint of a daemon."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server

from qtomo_common.errors import QtomoError
from qtomo_common.rpc.address import Address

log = logging.getLogger("qtomo")


@contextmanager
def exposed(registry: CollectorRegistry, address: Address | None) -> Iterator[None]:
    """Serve the registry and the process's own figures over HTTP, if there is an address."""
    if address is None:
        yield
        return
    ProcessCollector(registry=registry)
    try:
        server, thread = start_http_server(address.port, address.host, registry)
    except OSError as error:
        raise QtomoError(
            f"Cannot serve metrics on {address}: {error.strerror}. Choose another with --metrics."
        ) from error
    log.info("Metrics are at http://%s/metrics", Address(address.host, server.server_port))
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
        thread.join()
