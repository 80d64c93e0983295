"""`python -m sbsm_frame` is the `sbsm` command."""

import sys

from sbsm_frame.cli import main

if __name__ == "__main__":
    sys.exit(main())
