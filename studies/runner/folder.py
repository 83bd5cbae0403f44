"""A study's folder: locked while in use, tied to one study by `record.json`, with each finished cell in `cells.jsonl`.

Cells are only ever appended, a line for each job, and every line carries the study's fingerprint. A line that was cut
short by a crash or a full disk is not valid JSON, so its job is simply done again.
"""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from atolab import InputError, LimitError, __version__, checks
from atolab.files.documents import write_document
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located, note
from atolab.files.text import PathLike, as_path
from atolab.files.writing import sync_folder
from studies.runner.jobs import Cells, Outcome
from studies.runner.locking import locked
from studies.runner.record import describe, describe_as_first_released, fingerprint, first_difference, is_recorded
from studies.runner.study import Study

RESULTS, RECORD, CELLS = "results.csv", "record.json", "cells.jsonl"
_ELSEWHERE = "choose another folder, or delete this one to start afresh"


class Folder:
    """`cells` holds what is stored, by case number."""

    def __init__(self, path: Path, study: Study) -> None:
        self.path = path
        self.cells: dict[int, Cells] = {}
        description = describe(study)
        self._fingerprint = fingerprint(description)
        self._versions: list[dict[str, str]] = []
        heading = {"format": FIRST_FORMAT, "name": study.name, "fingerprint": self._fingerprint}
        self._record = heading | {"versions": self._versions} | description
        self._line_open = False
        self._unconfirmed: set[str] = set()  # policies whose cells under the record's fingerprint are done again
        if (path / RECORD).exists():
            self._check_record(study, description)
            self._read_cells()
        elif taken := [name for name in (RESULTS, CELLS) if (path / name).exists()]:
            raise InputError(f"{path}: holds a {taken[0]} without a {RECORD} to say whose it is; {_ELSEWHERE}")
        else:
            write_document(self._record, path / RECORD)

    def add(self, case: int, outcome: Outcome) -> None:
        """Store a job's cells, on the disk and not just in its cache."""
        if outcome.versions and outcome.versions not in self._versions:
            self._add_versions(outcome.versions)
        line = json.dumps({"format": FIRST_FORMAT, "study": self._fingerprint, "case": case, "cells": outcome.cells})
        try:
            with (self.path / CELLS).open("ab") as file:
                file.write(b"\n" * self._line_open + line.encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
            if not self.cells:
                sync_folder(self.path)  # the file may be new
        except OSError as error:
            raise LimitError(
                f"{self.path / CELLS}: cannot be written: {error.strerror}; finished cells are kept, "
                "so make room and run the study again to go on"
            ) from None
        self._line_open = False
        self.cells.setdefault(case, {}).update(outcome.cells)

    def _add_versions(self, versions: dict[str, str]) -> None:
        if versions["atolab"] != __version__:
            raise InputError(f"a worker has atolab {versions['atolab']}, and this is {__version__}; install the same")
        if self._versions:
            others = ", ".join(" ".join(item) for item in versions.items() if item not in self._versions[0].items())
            note(f"{self.path}: some cells are computed with other software than the first ({others}); see {RECORD}")
        self._versions.append(versions)
        write_document(self._record, self.path / RECORD)

    def _check_record(self, study: Study, description: dict[str, Any]) -> None:
        stored = _parsed((self.path / RECORD).read_bytes())
        with located(self.path / RECORD):
            check_format(stored.get("format", FIRST_FORMAT), "study folder")
            if "fingerprint" not in stored or not isinstance(stored.get("versions"), list):
                raise InputError(f"is damaged, or is not the record of a study; {_ELSEWHERE}")
        self._versions += [entry for entry in stored["versions"] if isinstance(entry, dict)]
        if stored["fingerprint"] != self._fingerprint:
            self._accept_earlier_release(study, description, stored)
        if others := sorted({str(entry.get("atolab")) for entry in self._versions} - {__version__}):
            note(
                f"{self.path}: keeps the cells that atolab {' and '.join(others)} computed, and this is {__version__}; "
                "use another folder to compute them afresh"
            )

    def _accept_earlier_release(self, study: Study, description: dict[str, Any], stored: dict[str, Any]) -> None:
        """The folder keeps its fingerprint if the study is the same, and only the way to describe it has changed.

        Where a user's policy cannot be confirmed, new lines carry the present one, which tells them from the old.
        """
        if not is_recorded(description, stored):
            description, self._unconfirmed = describe_as_first_released(study, stored)
        if not is_recorded(description, stored):
            reason = first_difference(stored, self._record)
            raise InputError(f"{self.path}: holds the results of a different study: {reason}; {_ELSEWHERE}")
        self._record |= description | {"fingerprint": stored["fingerprint"]}
        write_document(self._record, self.path / RECORD)  # a case that has become valid is held to its system
        if self._unconfirmed:
            note(
                f"{self.path}: the cells that atolab 0.1.0 computed for {checks.listed(sorted(self._unconfirmed))} "
                "are replaced, since a policy that builds on atolab's classes may have changed with them"
            )
        else:
            self._fingerprint = stored["fingerprint"]

    def _read_cells(self) -> None:
        if not (self.path / CELLS).exists():
            return
        with (self.path / CELLS).open("rb") as file:
            for line in file:
                self._line_open = not line.endswith(b"\n")
                entry = _parsed(line)
                if entry.keys() >= {"study", "case", "cells"}:
                    self.cells.setdefault(entry["case"], {}).update(self._usable_cells(entry))

    def _usable_cells(self, entry: dict[str, Any]) -> Cells:
        if entry["study"] == self._fingerprint:
            return entry["cells"]
        if entry["study"] == self._record["fingerprint"]:
            return {name: cell for name, cell in entry["cells"].items() if name not in self._unconfirmed}
        raise InputError(f"{self.path / CELLS}: holds cells of a different study; {_ELSEWHERE}")


def _parsed(data: bytes) -> dict[str, Any]:
    try:
        content = json.loads(data)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def is_folder_of(out: PathLike, study: Study) -> bool:
    """Whether the folder's record is that of the study. What is wrong with a folder is for `open_folder` to say."""
    try:
        stored = _parsed((as_path(out) / RECORD).read_bytes())
    except OSError:
        return False
    return stored.get("fingerprint") == fingerprint(describe(study))


@contextmanager
def open_folder(out: PathLike, study: Study) -> Iterator[Folder]:
    """The folder, created if need be, and closed to other runs."""
    path = as_path(out)
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
            folder = Folder(path, study)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{path}: cannot be used as a folder for results: {reason}") from None
        yield folder
