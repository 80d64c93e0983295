"""Tables in files, as people and other programs save them."""

from sbsm_frame.inputs.files.opening import SUFFIXES, open_table
from sbsm_frame.inputs.files.source import Source

__all__ = ["SUFFIXES", "Source", "open_table"]
