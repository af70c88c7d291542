"""`python -m qtomo`."""

from qtomo.cli import main

main()
