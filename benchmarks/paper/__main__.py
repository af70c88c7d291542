"""Run the paper's four experiments, then print their tables and a verdict on each claim.

Each run is saved as it ends, so the same command continues after an interruption.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.isolation import ROOT
from benchmarks.paper.claims import verdicts
from benchmarks.paper.plan import PROFILES
from benchmarks.paper.plots import save_plots
from benchmarks.paper.records import Records
from benchmarks.paper.runner import run_missing
from benchmarks.paper.tables import tables


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--profile", choices=PROFILES, default="quick")
    parser.add_argument("--trials", type=int, help="in place of the profile's number")
    parser.add_argument("--results", type=Path, default=ROOT / "benchmarks" / "results" / "paper")
    parser.add_argument("--images", type=Path, default=ROOT / "docs" / "images")
    arguments = parser.parse_args()
    profile = PROFILES[arguments.profile]
    if arguments.trials is not None:
        if arguments.trials < 1:
            parser.error("--trials must be 1 or more")
        profile = replace(profile, trials=arguments.trials)
    records = Records(arguments.results / arguments.profile, profile)
    try:
        run_missing(records)
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. The same command continues from here.") from None
    save_plots(records, arguments.images)
    print(tables(records), verdicts(records), sep="\n\n")


if __name__ == "__main__":
    main()
