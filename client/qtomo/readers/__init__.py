"""From files and SDK objects to a `Dataset`, and back to a file. Nothing here fits a state."""

from qtomo.readers.options import READ_OPTIONS
from qtomo.readers.writing import save

__all__ = ["READ_OPTIONS", "save"]
