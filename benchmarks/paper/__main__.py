"""Run the paper's experiments, then write their tables, their plots and a verdict on each claim.

Each run is saved as it ends, so the same command continues after an interruption. To measure
changed code, delete the profile's folder of results first.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.isolation import ROOT
from benchmarks.paper.page import BEGIN, END, has_section, publish
from benchmarks.paper.plan import PROFILES
from benchmarks.paper.records import Records
from benchmarks.paper.runner import run_missing


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--profile", choices=PROFILES, default="quick")
    parser.add_argument("--trials", type=int, help="in place of the profile's number")
    parser.add_argument("--jobs", type=int, help="trials at once, in place of the profile's number")
    parser.add_argument("--results", type=Path, default=ROOT / "benchmarks" / "results" / "paper")
    parser.add_argument("--page", type=Path, help="a Markdown page whose results to replace")
    arguments = parser.parse_args()
    profile = PROFILES[arguments.profile]
    for name in ("trials", "jobs"):
        if (number := getattr(arguments, name)) is not None:
            if number < 1:
                parser.error(f"--{name} must be 1 or more")
            profile = replace(profile, **{name: number})
    if arguments.page and not has_section(arguments.page):
        parser.error(f"--page must be a file that has the lines {BEGIN} and {END}")
    folder = arguments.results / profile.name
    records = Records(folder, profile)
    try:
        run_missing(records)
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. The same command continues from here.") from None
    print(publish(records, arguments.page or folder / "results.md"))


if __name__ == "__main__":
    main()
