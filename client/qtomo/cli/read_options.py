"""The flags of every command that reads counts."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from qtomo_common.errors import InputError

_PANEL = "Reading the data"


def _flag(name: str, metavar: str | None, description: str) -> Any:
    return typer.Option(
        name, metavar=metavar, help=description, rich_help_panel=_PANEL, show_default=False
    )


@dataclass(frozen=True)
class ReadFlags:
    bit_order: Annotated[
        str | None,
        _flag(
            "--bit-order",
            "auto|as-written|reversed",
            "reversed: an outcome's last bit belongs to its basis's first letter. "
            "By default the data decides, where the format does not.",
        ),
    ] = None
    subset: Annotated[
        str | None, _flag("--subset", "2,0", "Keep only these qubits, in this order.")
    ] = None
    calibration: Annotated[
        str | None,
        _flag("--calibration", "FILE", "Calibration counts, or a readout matrix for each qubit."),
    ] = None
    no_calibration: Annotated[
        bool, _flag("--no-calibration", None, "Ignore the calibration that the data holds.")
    ] = False
    shots: Annotated[
        int | None,
        _flag("--shots", "S", "Shots per setting, for probabilities or expectation values."),
    ] = None
    bits: Annotated[
        str | None,
        _flag(
            "--bits",
            "0,1,2",
            "The measured bits of wider outcomes: from the left, or from an integer's lowest bit.",
        ),
    ] = None
    r_sign: Annotated[
        str | None,
        _flag("--r-sign", "minus|plus", "R is (H - iV)/sqrt(2) by default, or (H + iV)/sqrt(2)."),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return the keywords for `qtomo.load`."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if given.pop("no_calibration"):
            if "calibration" in given:
                raise InputError("--calibration and --no-calibration contradict each other.")
            given["calibration"] = False
        return given
