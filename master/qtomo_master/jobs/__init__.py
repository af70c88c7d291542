"""Accepted jobs: their limits, their queue, their files and their runs."""
