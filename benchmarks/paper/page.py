"""The results as a section of a Markdown page, with its plots in `images/` beside the page."""

from pathlib import Path

from benchmarks.isolation import hardware
from benchmarks.paper.claims import verdicts
from benchmarks.paper.plan import SHOTS, TRUE_RANK
from benchmarks.paper.plots import save_plots
from benchmarks.paper.records import Records
from benchmarks.paper.tables import ablation_table, comparison_tables

BEGIN, END = "<!-- results of benchmarks.paper -->", "<!-- end of results -->"


def has_section(page: Path) -> bool:
    return page.is_file() and END in page.read_text(encoding="utf-8").partition(BEGIN)[2]


def publish(records: Records, page: Path) -> str:
    """Replace the page's section of results, or write a page of nothing else. Return it."""
    comparison, ablation = save_plots(records, page.parent / "images")
    section = "\n\n".join(
        [
            _conditions(records),
            "### Which claims hold",
            verdicts(records),
            "### Comparison",
            f"![Error, time and memory of each method](images/{comparison.name})",
            comparison_tables(records),
            "### Ablation",
            f"![Objective gap, error and rank against oracle calls](images/{ablation.name})",
            ablation_table(records),
        ]
    )
    before, _, rest = (page.read_text(encoding="utf-8") if page.exists() else "").partition(BEGIN)
    after = rest.partition(END)[2] or "\n"
    page.write_text(f"{before}{BEGIN}\n\n{section}\n\n{END}{after}", encoding="utf-8")
    return section


def _conditions(records: Records) -> str:
    profile = records.profile
    trials = "one trial" if profile.trials == 1 else f"medians of {profile.trials} trials"
    return (
        f"Profile `{profile.name}`, {trials} (the paper takes 20), on {hardware()}.\n"
        f"The true rank is {TRUE_RANK}, with 8γN settings of {SHOTS} shots, and γ = 2 unless "
        "stated.\nSeconds are processor time on one thread, and memory is the peak that the fit "
        "adds to its process.\nError is ‖ρ̂ − ρ‖/‖ρ‖; the maximally mixed state has an error just "
        f"under 1.\n† marks a run ended by the cap of {profile.seconds:g} s or "
        f"{profile.memory_gib:g} GiB, and a cap's name stands where there is no state."
        "\nDashed lines mark the caps, and in the ablation an error of 5% and the true rank."
    )
