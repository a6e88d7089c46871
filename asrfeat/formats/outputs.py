"""How every command writes its output. asrfeat replaces only what it wrote itself, and only if nobody has changed it.

A command writes into a hidden draft folder. If it succeeds, the files move into place together, and a record in the
output folder notes the checksum of each. If it fails, the output folder stays as it was.

A file that is in the way and may not be replaced is handled in one of two ways:

- It is kept where it is, and the new file is not written. That suits a file that stands alone, such as a corrected
  TextGrid. See `Outputs.file`.
- It is moved to `set-aside/N/`. That suits a file that has to agree with the others, such as a report. The same
  happens to any file that appears in the way while the command is running.
"""

import json
import logging
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from asrfeat.errors import InputError
from asrfeat.formats.atomic import atomic_file, writing
from asrfeat.parts.files import file_checksum

RECORD = ".asrfeat/written.json"
DRAFT_PREFIX = ".asrfeat-draft-"
SET_ASIDE = "set-aside"
MOST_NAMED = 20

log = logging.getLogger(__name__)


class Written(NamedTuple):
    """What the record says of a file.

    Attributes:
        checksum: of the file as it was written.
        command: the command that wrote it.
        origin: whatever that command needs to recognise its own files, such as the corpus.
        source: the path of the recording that the file was made from, if any.
        source_checksum: the checksum of that recording.
    """

    checksum: str
    command: str
    origin: str = ""
    source: str = ""
    source_checksum: str = ""


def read_record(folder: Path) -> dict[str, Written]:
    """The record of each file, by its name within the folder. It is empty if the record is missing or damaged."""
    try:
        record = {name: Written(*fields) for name, fields in json.loads((folder / RECORD).read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
    # The record may come from someone else, so names that lead out of the folder are ignored.
    return {name: entry for name, entry in record.items() if not (Path(name).anchor or ".." in Path(name).parts)}


class Outputs:
    """The files that a command is writing. `writing_into` makes one, and explains the other arguments.

    Attributes:
        folder: the output folder, where the files will end up.
        draft: the hidden folder that they are written into first.
        earlier: the output folder's record of what asrfeat has written there before.
    """

    def __init__(self, folder: Path, draft: Path, command: str, force: bool, origin: str, whole: bool) -> None:
        self.folder = folder
        self.draft = draft
        self.command = command
        self.force = force
        self.origin = origin
        self.whole = whole
        self.earlier = read_record(folder)
        self._sources: dict[str, Path] = {}
        self._withdrawn: set[str] = set()
        self._refused: set[str] = set()
        self._displaced: set[str] = set()
        self._source_checksum = cache(_checksum)

    def path(self, name: str, source: Path | None = None) -> Path:
        """Where to write a file. Whatever has its name and may not be replaced will be set aside."""
        if source is not None:
            self._sources[name] = source
        return self.draft / name

    @contextmanager
    def file(self, name: str, source: Path | None = None) -> Iterator[Path]:
        """Where to write a file. If another has its name and may not be replaced, that one is kept, and this raises."""
        path = self.path(name, source)
        try:
            yield path
        except InputError as error:
            raise self.in_final_terms(error) from error
        if self._reason_to_keep(name) and _checksum(path) != _checksum(self.folder / name):
            path.unlink()
            self._refused.add(name)
            self.require_free(name)

    def require_free(self, name: str) -> None:
        """Raise if a file of this name may not be replaced."""
        if reason := self._reason_to_keep(name):
            raise InputError(f"{self.folder / name}: {reason}, so it is kept; choose another --out, or give --force")

    def is_own(self, name: str) -> bool:
        """Whether the file of this name is as this command wrote it."""
        written = self.earlier.get(name)
        return bool(written and written.command == self.command and written.checksum == _checksum(self.folder / name))

    def withdraw(self, name: str, source: Path) -> None:
        """Set aside this command's earlier file, which is out of date. One that has been changed stays."""
        self._sources.setdefault(name, source)
        self._withdrawn.add(name)

    def displace(self, names: Iterable[str]) -> None:
        """Set aside these files and folders, whoever wrote them."""
        self._displaced.update(names)

    def in_final_terms(self, error: InputError) -> InputError:
        """The same error, naming the output folder in place of the draft folder."""
        return InputError(str(error).replace(str(self.draft), str(self.folder)))

    def _reason_to_keep(self, name: str) -> str | None:
        """None if nothing has this name, or if it may be replaced."""
        path = self.folder / name
        written = self.earlier.get(name)
        if not os.path.lexists(path) or (self.force and not path.is_dir()):
            return None
        if written is None or path.is_symlink():
            return "asrfeat has no record of writing it"
        if written.checksum != _checksum(path):
            return "it has been changed since asrfeat wrote it"
        if written.command != self.command:
            return f"`asrfeat {written.command}` wrote it"
        if name in self._sources and not self._is_made_from(written, self._sources[name]):
            return f"it was made from {written.source}"
        return None

    def _is_made_from(self, written: Written, source: Path) -> bool:
        """Whether `source` is the recording in the record. It may have been edited or moved, but not both."""
        if written.source == os.path.realpath(source):
            return True
        return bool(written.source_checksum) and written.source_checksum == self._source_checksum(source)

    def _new_entries(self) -> dict[str, Written]:
        entries = {}
        for path in sorted(self.draft.rglob("*")):
            name = path.relative_to(self.draft).as_posix()
            if path.is_file() and Path(RECORD).parent.name not in Path(name).parts:  # a saved system has its own record
                written = Written(_checksum(path), self.command, self.origin)
                if source := self._sources.get(name):
                    made_from = os.path.realpath(source)
                    written = written._replace(source=made_from, source_checksum=self._source_checksum(source))
                entries[name] = written
        return entries

    def _to_set_aside(self, new: dict[str, Written]) -> set[str]:
        present = {name for name in {*new, *self.earlier} if os.path.lexists(self.folder / name)}
        in_the_way = {name for name in present & new.keys() if self._reason_to_keep(name)}
        aside = {name for name in in_the_way if _checksum(self.folder / name) != new[name].checksum}
        aside |= self._displaced
        folders = {parent.as_posix() for name in new for parent in Path(name).parents}
        aside |= {name for name in folders if (self.folder / name).is_file()}
        for name in sorted(self._withdrawn - self._refused - new.keys()):
            if reason := self._reason_to_keep(name):
                log.warning("%s has no new version, and is kept: %s", self.folder / name, reason)
            elif os.path.lexists(self.folder / name):
                aside.add(name)
        if self.whole:
            earlier = {name for name in present if name in self.earlier and self.earlier[name].command == self.command}
            left_over = earlier - new.keys()
            if self.force:
                aside |= left_over
            elif left_over or aside:
                aside |= earlier | in_the_way
        return {name for name in aside if aside.isdisjoint(parent.as_posix() for parent in Path(name).parents)}

    def _move_into_place(self) -> None:
        """Old files are moved out before new ones are moved in, so even a process that is killed leaves no mixture."""
        if not (new := self._new_entries()):
            return
        (self.folder / RECORD).parent.mkdir(exist_ok=True)
        with _locked((self.folder / RECORD).with_suffix(".lock")), ExitStack() as undo:

            def move(source: Path, target: Path) -> None:
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(source, target)
                undo.callback(shutil.move, target, source)

            self.earlier = read_record(self.folder)  # another command may have written here meanwhile
            aside = sorted(self._to_set_aside(new))
            aside_folder = next(
                path for number in count(1) if not (path := self.folder / SET_ASIDE / str(number)).exists()
            )
            for name in aside:
                move(self.folder / name, aside_folder / name)
            for name in new:
                if os.path.lexists(replaced := self.folder / name):
                    with suppress(OSError):
                        shutil.copymode(replaced, self.draft / name)
                    move(replaced, self.draft.with_name("replaced") / name)
            for name in new:
                move(self.draft / name, self.folder / name)
            staying = {name: entry for name, entry in self.earlier.items() if os.path.lexists(self.folder / name)}
            with atomic_file(self.folder / RECORD) as file:
                file.write(json.dumps(staying | new))
            undo.pop_all()
        for name in aside:
            for parent in Path(name).parents[:-1]:
                _remove_if_empty(self.folder / parent)
        if aside:
            more = f" and {len(aside) - MOST_NAMED:,} more" if len(aside) > MOST_NAMED else ""
            log.warning("earlier files are set aside in %s: %s%s", aside_folder, ", ".join(aside[:MOST_NAMED]), more)


@contextmanager
def writing_into(
    folder: Path, command: str, *, force: bool = False, origin: str = "", whole: bool = False
) -> Iterator[Outputs]:
    """What the block writes appears in `folder` when the block ends. If it writes nothing, nothing changes.

    Args:
        folder: the output folder, which is made if need be.
        command: who is writing. A command replaces only its own files.
        force: replace whatever file is in the way.
        origin: goes into the record with each file.
        whole: the files belong together, as a run's do. The command's earlier files are then all replaced or, if one
            of them was changed or has no successor, all set aside.
    """
    is_new = not os.path.lexists(folder)
    work = folder / f"{DRAFT_PREFIX}{secrets.token_hex(6)}"
    with ExitStack() as cleanup:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if is_new:
                cleanup.callback(_remove_if_empty, folder)
            _remove_abandoned_drafts(folder)
            work.mkdir(parents=True)
            cleanup.callback(shutil.rmtree, work, ignore_errors=True)
            cleanup.enter_context(_locked(work / "lock"))
            outputs = Outputs(folder, work.absolute() / "new", command, force, origin, whole)
            outputs.draft.mkdir()
        try:
            yield outputs
        except InputError as error:
            error.args = outputs.in_final_terms(error).args
            raise
        with writing(folder):
            outputs._move_into_place()


@contextmanager
def writing_file(path: Path, command: str, *, force: bool = False, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Where to write a command's only file. If `path` may not be replaced, this raises before the block begins.

    Not even `force` replaces one of the command's `inputs`.
    """
    if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe or a device holds nothing that could be lost
        yield path
        return
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path}: is one of the inputs, so it will not be replaced")
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    if target.is_dir():
        raise InputError(f"{path}: is a folder, not a file")
    with writing_into(target.parent, command, force=force) as outputs:
        outputs.require_free(target.name)
        yield outputs.path(target.name)


def _checksum(path: Path) -> str:
    """The file's checksum, or "" if the path is not a readable file."""
    with suppress(OSError, ValueError):
        if path.is_file():
            return file_checksum(path)
    return ""


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(NotImplementedError):  # some clusters' file systems have no locks
            stack.enter_context(FileLock(path))
        yield


def _remove_abandoned_drafts(folder: Path) -> None:
    """Delete the drafts of commands that were killed, which are known by their free locks.

    A draft gets its folder `new` only after it is locked, so one that is still being set up is not touched.
    """
    for draft in folder.glob(f"{DRAFT_PREFIX}*/new"):
        with suppress(Timeout, OSError, NotImplementedError):
            FileLock(draft.with_name("lock")).acquire(blocking=False).lock.release()
            shutil.rmtree(draft.parent)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
