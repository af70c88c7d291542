"""The master: the oracle, the methods, their statistics and the job service."""
