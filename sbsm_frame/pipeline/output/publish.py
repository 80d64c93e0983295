"""The two ways in which a finished output takes the place of the old one."""

from __future__ import annotations

import ctypes
import os
import shutil
import sys
from contextlib import suppress

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from sbsm_frame.pipeline.output import layout
from sbsm_frame.pipeline.output.claim import make_folder

NEW = "new"  # inside a work folder: the output being built
_OLD = "old"
_PLAN = "publishing"


class ByRename:
    """A local folder, built beside its place and renamed into it."""

    many_parts = True

    def __init__(self, target: str) -> None:
        self._target = target
        self.work_parent, name = os.path.split(target)
        self.work_prefix = f".{name[:48]}{layout.WORK_PREFIX}"

    def publish(self, work: str) -> None:
        new = f"{work}/{NEW}"
        for folder, _, _ in os.walk(new):
            _sync_folder(folder)
        if not os.path.exists(self._target):
            os.rename(new, self._target)
        else:
            shutil.copymode(self._target, new)
            if not _exchange(new, self._target):
                os.rename(self._target, f"{work}/{_OLD}")
                os.rename(new, self._target)
        _sync_folder(self.work_parent)

    def recover(self, work: str) -> bool:
        """Put back an earlier output that was caught between two renames."""
        if os.path.exists(f"{work}/{_OLD}") and not os.path.exists(self._target):
            os.rename(f"{work}/{_OLD}", self._target)
        return False


class InPlace:
    """A folder that cannot be renamed: on object storage, a mount point, the current directory.

    Each table is a single file, and a file is replaced atomically, so no table is ever partial. The manifest
    goes first and comes back last, so it never describes the files of another run.
    """

    many_parts = False
    work_prefix = layout.WORK_PREFIX

    def __init__(self, fs: AbstractFileSystem, target: str) -> None:
        self._fs = fs
        self._target = self.work_parent = target

    def publish(self, work: str) -> None:
        files = [*layout.data_files(self._fs, f"{work}/{NEW}"), layout.REPORT, layout.MANIFEST]
        self._fs.pipe_file(f"{work}/{_PLAN}", "\n".join(files).encode())
        self.recover(work)

    def recover(self, work: str) -> bool:
        """Carry out a publication that was begun, from wherever it stopped. True if there was one."""
        fs = self._fs
        fs.invalidate_cache()
        files = fs.cat_file(f"{work}/{_PLAN}").decode().split() if fs.exists(f"{work}/{_PLAN}") else []
        if layout.MANIFEST not in files:
            return False
        if fs.exists(f"{work}/{NEW}/{layout.MANIFEST}"):
            for file in [layout.MANIFEST, *set(layout.data_files(fs, self._target)).difference(files)]:
                with suppress(FileNotFoundError):
                    fs.rm_file(f"{self._target}/{file}")
            for table in layout.TABLES if isinstance(fs, LocalFileSystem) else ():
                with suppress(OSError):  # only those that are left empty go
                    os.rmdir(f"{self._target}/{table}")
            for file in files:
                self._move(f"{work}/{NEW}/{file}", f"{self._target}/{file}")
        fs.rm_file(f"{work}/{_PLAN}")
        return True

    def _move(self, source: str, destination: str) -> None:
        make_folder(self._fs, destination.rpartition("/")[0])
        if not isinstance(self._fs, LocalFileSystem):
            self._fs.cp_file(source, destination)
        elif os.path.exists(source):
            os.replace(source, destination)


def publisher_for(fs: AbstractFileSystem, target: str) -> ByRename | InPlace:
    if not isinstance(fs, LocalFileSystem):
        return InPlace(fs, target)
    is_fixed = os.path.isdir(target) and (
        _is_mount_point(target)
        or os.path.samefile(target, ".")
        or not os.access(os.path.dirname(target), os.W_OK)
        or any(name.startswith(layout.WORK_PREFIX) for name in os.listdir(target))
    )
    return InPlace(fs, target) if is_fixed else ByRename(target)


def _is_mount_point(folder: str) -> bool:
    # `ismount` misses a bind mount within one file system, which is what a container's volume often is.
    with suppress(OSError), open("/proc/self/mounts", errors="replace") as mounts:
        return any(line.split()[1].replace("\\040", " ") == folder for line in mounts)
    return os.path.ismount(folder)


def _exchange(first: str, second: str) -> bool:
    """Swap two folders in one step, where the system can; Python has no call for it."""
    if sys.platform == "win32":
        return False
    libc, paths = ctypes.CDLL(None), (os.fsencode(first), os.fsencode(second))
    current_folder, swap = -100, 2
    if hasattr(libc, "renameat2"):
        return libc.renameat2(current_folder, paths[0], current_folder, paths[1], swap) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(*paths, swap) == 0


def _sync_folder(folder: str) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
