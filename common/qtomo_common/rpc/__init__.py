"""What the daemons and the clients share: framing, channels, credentials, logs, metrics."""
