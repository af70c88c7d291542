"""A TCP relay on loopback that can hold back what passes through it."""

import math
import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, upstream):
        host, port = upstream.split(":")
        self._upstream = host, int(port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.upload_allowance = math.inf
        """Bytes that may still go upstream. What follows is dropped."""
        self.drop_replies = False
        self._sockets = []
        self._threads = [threading.Thread(target=self._accept)]
        self._threads[0].start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._threads[0].join()
        self.heal()
        for thread in self._threads:
            thread.join()
        for each in (self._listener, *self._sockets):
            each.close()

    def heal(self):
        """Break the connections that lost bytes, and let new ones through."""
        self._break(*self._sockets)
        self.upload_allowance, self.drop_replies = math.inf, False

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._upstream)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for ends in ((near, far, True), (far, near, False)):
                    self._threads.append(threading.Thread(target=self._relay, args=ends))
                    self._threads[-1].start()

    def _relay(self, source, sink, upward):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self.upload_allowance -= len(data) * upward
                if self.upload_allowance >= 0 if upward else not self.drop_replies:
                    sink.sendall(data)
        self._break(source, sink)

    @staticmethod
    def _break(*sockets):
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
