"""From bytes to mappings, lists, arrays and tables. Nothing here knows what they mean."""
