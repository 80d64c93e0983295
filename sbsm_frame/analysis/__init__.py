"""For a person rather than a job: one trade explained, and charts of a book."""

from sbsm_frame.analysis.book_plots import plot
from sbsm_frame.analysis.explanation import Explanation, explain

__all__ = ["Explanation", "explain", "plot"]
