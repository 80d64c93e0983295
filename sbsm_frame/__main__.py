"""`python -m sbsm_frame` is the `sbsm` command."""

import sys

from sbsm_frame.cli import program

if __name__ == "__main__":
    sys.exit(program())
