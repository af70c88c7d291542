"""What the master, the workers and the client all speak."""

__version__ = "0.2.0"
