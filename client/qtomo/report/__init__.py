"""Views of a result: one self-contained HTML page, a card for Jupyter, and their plots."""

from qtomo.report.page import render_card, render_report, write_report

__all__ = ["render_card", "render_report", "write_report"]
