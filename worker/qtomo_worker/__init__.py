"""The worker: kernels, the shard cache and the `qtomo.v1.Worker` service."""
