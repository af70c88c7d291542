"""What was released keeps working: its files, its public surface, its client and its worker."""

from pathlib import Path

COMMIT = "e08a400"
RELEASE = Path(__file__).with_name(COMMIT)
