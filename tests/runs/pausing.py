"""`python -m tests.runs.pausing POINT ARGUMENTS...`: the `sbsm` command, waiting at one point for a test."""

import os
import sys

from sbsm_frame.cli import main
from sbsm_frame.pipeline.output import claim, parts, publish


def pause_after(owner, name):
    original = getattr(owner, name)

    def call_then_wait(*arguments):
        setattr(owner, name, original)
        result = original(*arguments)
        print("paused", flush=True)
        sys.stdin.readline()
        return result

    setattr(owner, name, call_then_wait)


if __name__ == "__main__":
    point, *words = sys.argv[1:]
    if point == "writing-elsewhere":
        claim._machine = lambda: "0" * 12
        claim.HEARTBEAT_SECONDS = 0.05
    if point.startswith("writing"):
        pause_after(parts.TableWriter, "write")
    elif point == "swapped":
        pause_after(publish.ByRename, "publish")
    elif point == "between-renames":
        publish._exchange = lambda *_: False
        pause_after(os, "rename")
    elif point == "copying":
        pause_after(publish.InPlace, "_move")
    sys.exit(main(words))
