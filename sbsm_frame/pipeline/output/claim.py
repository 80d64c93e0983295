"""One run at a time per output, on any file system, with no lock that a killed run could leave shut.

A run writes a lease into a work folder of its own and then looks for other runs' leases. Of two that start
together at least one sees the other, so no atomic operation is needed. A lease from this machine is live
while its process is; one from elsewhere is live while it keeps being rewritten.
"""

from __future__ import annotations

import hashlib
import os
import random
import re
import secrets
import shutil
import socket
import threading
import time
from contextlib import suppress

import psutil
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from sbsm_frame.pipeline.output.layout import entries

HEARTBEAT_SECONDS = 3.0
SILENCE_SECONDS = 20.0  # a lease from another machine that stands still this long is abandoned
_ATTEMPTS = 4
_TOKEN = re.compile(r"(?P<machine>[0-9a-f]{12})-(?P<pid>\d+)-(?P<started>\d+)-[0-9a-f]{8}")


class Claim:
    """The right to write one output. Work folders are named `prefix` + a token, inside `parent`."""

    def __init__(self, fs: AbstractFileSystem, parent: str, prefix: str) -> None:
        self._fs, self._parent, self._prefix = fs, parent.rstrip("/"), prefix
        token = f"{_machine()}-{os.getpid()}-{_started(psutil.Process())}-{secrets.token_hex(4)}"
        self.folder = f"{self._parent}/{prefix}{token}"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, name="sbsm-lease", daemon=True)

    def acquire(self) -> list[str] | None:
        """The work folders that dead runs left, now ours to clear; None if a live run holds the output."""
        for _ in range(_ATTEMPTS):
            with suppress(FileNotFoundError):  # a rival cleared our folder before its lease was there
                make_folder(self._fs, self.folder)
                self._beat()
                rivals = self._rivals()
                if not any(self._is_live(folder, token) for folder, token in rivals.items()):
                    for folder in rivals:
                        self._revoke(folder)
                    self._heart.start()
                    return list(rivals)
            remove_tree(self._fs, self.folder)
            time.sleep(random.SystemRandom().uniform(0, 0.2))  # so that two who met do not meet again
        return None

    def known_dead(self) -> list[str]:
        """The work folders of runs that certainly ended, found without writing anything."""
        return [
            folder
            for folder, token in self._rivals().items()
            if token["machine"] == _machine() and not _is_running(int(token["pid"]), int(token["started"]))
        ]

    def is_held(self) -> bool:
        """False if this run stalled for so long that another took over."""
        return self._read_lease(self.folder) is not None

    def release(self) -> None:
        self._released.set()
        if self._heart.is_alive():
            self._heart.join()
        self._revoke(self.folder)

    def _rivals(self) -> dict[str, re.Match[str]]:
        names = (name for name in entries(self._fs, self._parent or "/") if name.startswith(self._prefix))
        tokens = {f"{self._parent}/{name}": _TOKEN.fullmatch(name, len(self._prefix)) for name in names}
        return {folder: token for folder, token in tokens.items() if token and folder != self.folder}

    def _is_live(self, folder: str, token: re.Match[str]) -> bool:
        first = self._read_lease(folder)
        if first is None:
            return False
        if token["machine"] == _machine():
            return _is_running(int(token["pid"]), int(token["started"]))
        deadline = time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 6)
            self._beat()
            if (lease := self._read_lease(folder)) != first:
                return lease is not None
        return False

    def _read_lease(self, folder: str) -> bytes | None:
        self._fs.invalidate_cache()
        try:
            return self._fs.cat_file(f"{folder}/lease")
        except FileNotFoundError:
            return None

    def _revoke(self, folder: str) -> None:
        with suppress(FileNotFoundError):
            self._fs.rm_file(f"{folder}/lease")

    def _beat(self) -> None:
        self._fs.pipe_file(f"{self.folder}/lease", secrets.token_hex(8).encode())

    def _keep_beating(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(Exception):  # a storage fault that lasts is reported by the run's own writes
                if not self.is_held():
                    return
                self._beat()


def make_folder(fs: AbstractFileSystem, folder: str) -> None:
    # Object stores have no folders, and would take this for a request to create the bucket.
    if not fs.async_impl:
        fs.makedirs(folder, exist_ok=True)


def remove_tree(fs: AbstractFileSystem, folder: str) -> None:
    if isinstance(fs, LocalFileSystem):
        shutil.rmtree(folder, ignore_errors=True)
        return
    fs.invalidate_cache()
    for file in fs.find(folder):  # not a recursive `rm`, which reads the path as a pattern
        fs.rm_file(file)
    if not fs.async_impl:
        with suppress(OSError):
            fs.rm(folder, recursive=True)


def _machine() -> str:
    """Equal only where process ids mean the same, which containers sharing a host name do not promise."""
    identity = socket.gethostname()
    with suppress(OSError):
        identity += os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


def _started(process: psutil.Process) -> int:
    """Tells a process from a later one with its id. Linux counts from boot, whatever the clock does."""
    return round(process.create_time() - (psutil.boot_time() if psutil.LINUX else 0))


def _is_running(pid: int, started: int) -> bool:
    try:
        process = psutil.Process(pid)
        return abs(_started(process) - started) <= 1 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
