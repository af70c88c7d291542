"""Version 1 of the wire contract: the proto package `qtomo.v1`."""
