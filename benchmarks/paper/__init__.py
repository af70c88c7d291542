"""The experiments of arXiv:2607.19577. Run them with `python -m benchmarks.paper`."""
