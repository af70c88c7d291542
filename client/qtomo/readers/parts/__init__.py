"""Counts of each measurement family, between being read and becoming a `Dataset`."""
