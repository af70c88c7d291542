"""Evidence about a fitted state: how well it fits, and how far to trust it."""
