"""HOST:PORT."""

from __future__ import annotations

import ipaddress
import re
import socket
from dataclasses import dataclass

from qtomo_common.errors import InputError

_FORM = re.compile(r"(?:\[([0-9A-Fa-f:.]{2,45})\]|([A-Za-z0-9_.-]{1,253})):([0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, *, listening: bool = False) -> Address:
        """Only an address to listen on may have port 0, which means any free one."""
        match = _FORM.fullmatch(str(text).strip())
        if not match or not (0 if listening else 1) <= int(match[3]) <= 65535:
            raise InputError(
                f"{str(text)[:300]!r} is not an address. Write HOST:PORT, such as localhost:7500."
            )
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    def is_loopback(self) -> bool:
        """Say whether every address that the host stands for is on this machine only."""
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"The host of {self} is not known. Check its spelling.") from error
        return all(ipaddress.ip_address(entry[4][0]).is_loopback for entry in found)
