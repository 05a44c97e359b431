"""Writing a file in one step, so that a failure or a power cut leaves the old one or the new one.

The new contents go to a draft beside the file, where renaming is atomic. A results file also has
one writer at a time, whose lock the system releases even if it is killed.
"""

import os
import secrets
import shutil
import sys
import time
from contextlib import suppress
from os import PathLike
from pathlib import Path

from cachecast.phy.input_errors import InputError

#: Windows refuses to replace a file while another program has it open.
_READERS_PREVENT_RENAMING = os.name == "nt"
_RETRY_SECONDS = 0.05


class FileInUse(InputError):
    """Another program keeps the file open, on a system where it then cannot be replaced."""


class Output:
    """The right to replace `path`, held until `close`. A reader keeps the version it opened."""

    def __init__(self, path: str | PathLike[str]) -> None:
        import portalocker

        self.path = user_path(path)
        self._target = writable_target(path)
        self._draft = Path(f"{self._target}.cachecast-draft")
        self._lock = portalocker.TemporaryFileLock(f"{self._target}.cachecast-lock")
        try:
            self._lock.acquire()
            # A writer that was killed may have left it.
            self._draft.unlink(missing_ok=True)
        except portalocker.AlreadyLocked:
            raise InputError(
                f"another run is writing {self.path}; wait for it, "
                "or write to another file and merge the two"
            ) from None
        except portalocker.LockException:
            # This file system has no locks. `replace` still notices a second writer.
            self._draft = _new_draft(self._target)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from error
        self._last_seen = self._stamp()

    def replace(self, data: bytes, *, patience_seconds: float = 0.0) -> None:
        """Make `data` the file's contents, on the disk. A failure leaves the old contents."""
        try:
            if self._stamp() not in (self._last_seen, None):
                path, spare = self.path, self.step_aside()
                print(
                    f"Another program has changed {path}, so these results go to {spare}. "
                    "Join the two with cachecast merge.",
                    file=sys.stderr,
                )
            _replace(self._draft, self._target, data, patience_seconds)
            self._last_seen = self._stamp()
        except OSError as error:
            raise InputError(
                f"cannot write {self.path}: {error.strerror}. Its last checkpoint is intact; "
                "fix that and run again to go on from there"
            ) from error

    def step_aside(self) -> Path:
        """Write to a new file beside this one from now on, and return its name."""
        self.path = self._target = self.path.with_stem(f"{self.path.stem}-{secrets.token_hex(4)}")
        self._draft = _new_draft(self._target)
        return self.path

    def close(self) -> None:
        """Let the next writer in."""
        self._lock.release()

    def _stamp(self) -> tuple[int, int] | None:
        """What tells one version of the file from the next. None if there is no such file."""
        with suppress(FileNotFoundError):
            status = self._target.stat()
            return status.st_size, status.st_mtime_ns
        return None


def user_path(typed: str | PathLike[str]) -> Path:
    """The path that a user typed, with a leading ~ expanded if that home folder exists."""
    if "\0" in os.fspath(typed):
        raise InputError(f"{os.fspath(typed)!r} is not a file name, since it holds a NUL")
    return Path(os.path.expanduser(typed))


def writable_target(typed: str | PathLike[str]) -> Path:
    """The file that a path names once links are followed, or an `InputError` if it is no use."""
    path, text = user_path(typed), os.fspath(typed)
    try:
        target = Path(os.path.realpath(path))
        if text.endswith((os.sep, "/")) or (target.exists() and not target.is_file()):
            raise InputError(f"the output {text!r} is not a file; give a name such as results.h5")
        if not target.parent.is_dir():
            folder = target.parent if path.is_symlink() else path.parent
            raise InputError(f"cannot write {path}: there is no folder {folder}")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    return target


def replace_file(path: str | PathLike[str], data: bytes) -> None:
    """Make `data` the contents of the file. On an `InputError` any earlier file is as it was."""
    target = writable_target(path)
    try:
        _replace(_new_draft(target), target, data, patience_seconds=2.0)
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror}") from error


def _new_draft(target: Path) -> Path:
    return target.with_name(f".cachecast-{secrets.token_hex(8)}.tmp")


def _replace(draft: Path, target: Path, data: bytes, patience_seconds: float) -> None:
    """Write `draft` to the disk, and rename it to `target`. No draft is left, however that ends.

    It raises `FileInUse` if `target` stays open elsewhere for `patience_seconds` on Windows.
    """
    try:
        with draft.open("wb") as file:
            with suppress(OSError):
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            _sync(file.fileno())
        _rename(draft, target, time.monotonic() + patience_seconds)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    # The new name is durable once the folder is synced, which Windows and some others do not offer.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            _sync(folder)
        finally:
            os.close(folder)


def _rename(draft: Path, target: Path, deadline: float) -> None:
    while True:
        try:
            return os.replace(draft, target)
        except PermissionError as error:
            if not _READERS_PREVENT_RENAMING:
                raise
            if time.monotonic() >= deadline:
                raise FileInUse(f"cannot write {target}: another program has it open") from error
            time.sleep(_RETRY_SECONDS)


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl

        # There fsync leaves the data in the drive's own cache. Not every file system has this call.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)
