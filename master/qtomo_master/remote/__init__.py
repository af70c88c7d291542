"""Reaching shards on workers: placement, fan-out and failover."""
