"""Circuits: what they are, where they come from, and the states that they make."""
