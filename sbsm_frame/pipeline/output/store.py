"""An output under construction: refuse what must not be touched, build out of sight, then publish."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from sbsm_frame.errors import InputError
from sbsm_frame.pipeline.output import layout
from sbsm_frame.pipeline.output.claim import Claim, make_folder, remove_tree
from sbsm_frame.pipeline.output.publish import NEW, publisher_for
from sbsm_frame.pipeline.paths import Location

_FILE_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".csv", ".html", ".json")  # a Parquet dataset is a folder


class Store:
    """A context manager. Leaving it without `publish()` leaves the folder as it was found."""

    def __init__(self, out: Location, overwrite: bool) -> None:
        self._out, self._overwrite = out, overwrite
        self._fs, self._target = out.fs, out.real_path
        if self._fs.isfile(self._target):
            raise InputError(f"{out} is a file; the output needs a folder of its own")
        if self._target.lower().endswith(_FILE_SUFFIXES) and not self._fs.isdir(self._target):
            raise InputError(
                f"{out} is named as a file, but the output is a folder: name one, and pass --xlsx "
                "for a workbook in it"
            )
        self._publisher = publisher_for(self._fs, self._target)
        self._claim = Claim(self._fs, self._publisher.work_parent, self._publisher.work_prefix)
        self.many_parts = self._publisher.many_parts
        self.written: set[str] = set()  # the files and folders at the top of the new output

    def __enter__(self) -> Store:
        try:
            try:
                abandoned = self._claim.acquire()
            except OSError:  # what a killed run left may be the very thing that fills the disk
                self._clear(self._claim.known_dead())
                abandoned = self._claim.acquire()
            if abandoned is None:
                raise InputError(f"another run is writing {self._out}; wait for it, or choose another folder")
            self._clear(abandoned)
            self._refuse_unless_replaceable()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        # Whatever cannot be tidied now is left for the next run, and must not hide the error at hand.
        with suppress(Exception):
            try:
                self._publisher.recover(self._claim.folder)
            finally:
                self._claim.release()
            remove_tree(self._fs, self._claim.folder)

    @contextmanager
    def create(self, name: str) -> Iterator[IO[bytes]]:
        """Open a file of the new output for writing."""
        path = self._path(name)
        self.written.add(name.partition("/")[0])
        make_folder(self._fs, path.rpartition("/")[0])
        with open(path, "wb") if self._out.is_local else self._fs.open(path, "wb") as file:
            yield file
            if self._out.is_local:
                file.flush()
                os.fsync(file.fileno())

    def write_text(self, name: str, text: str) -> None:
        with self.create(name) as file:
            file.write(text.encode(errors="backslashreplace"))

    def publish(self) -> None:
        if not self._claim.is_held():
            raise InputError(f"another run took over {self._out} while this one stood still")
        self._refuse_unless_replaceable()  # again: someone may have saved a file there meanwhile
        try:
            self._publisher.publish(self._claim.folder)
        except OSError:
            if not self._publisher.recover(self._claim.folder):
                raise

    def _clear(self, abandoned: list[str]) -> None:
        for work in abandoned:
            # A run that died while publishing never reported success, so its output may be replaced.
            self._overwrite |= self._publisher.recover(work)
            remove_tree(self._fs, work)

    def _path(self, name: str) -> str:
        return f"{self._claim.folder}/{NEW}/{name}"

    def _refuse_unless_replaceable(self) -> None:
        if not layout.contents(self._fs, self._target):
            return
        if reason := layout.why_foreign(self._fs, self._target):
            raise InputError(f"{self._out} will not be replaced: {reason}; choose another folder")
        if not self._overwrite:
            raise InputError(f"{self._out} holds an earlier run; pass --overwrite to replace it")
