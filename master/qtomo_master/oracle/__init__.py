"""The measurement as the methods see it: sharded, fanned out and summed."""
