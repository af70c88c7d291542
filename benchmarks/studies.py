"""The command line that the statistical benchmarks share."""

import argparse


def chosen_studies(description, studies, **options):
    """Return the studies named, or else all, and the flags. An option is (default, help)."""
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(by_name))
    for name, (default, text) in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=default, help=text)
    arguments = parser.parse_args()
    return [by_name[name] for name in arguments.studies or by_name], arguments
