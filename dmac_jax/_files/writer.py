"""The one way in which a file is written: whole or not at all, and never over another unasked."""

import contextlib
import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

_IS_WINDOWS = os.name == "nt"
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|(COM|LPT)[1-9¹²³]|CONIN\$|CONOUT\$) *(\..*)?", re.IGNORECASE)


class _Patient(io.FileIO):
    """A file that keeps its first error for later. HDF5 crashes the process after a write has failed."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def _target(path: str | os.PathLike) -> Path:
    """The file that a name leads to, unless Windows would take the name for something else."""
    given = Path(path)
    for name in given.parts[bool(given.anchor) :] if _IS_WINDOWS else ():
        if device := _DEVICE.fullmatch(name):
            raise OSError(errno.EINVAL, f"Windows keeps the name {device[1]} for a device. Choose another")
        if mark := re.search(r'[<>:"|?*\x00-\x1f]', name):
            raise OSError(errno.EINVAL, f"Windows allows no {mark[0]!r} in a name")
    return Path(os.path.realpath(path))


def _require_replaceable(target: Path) -> None:
    """Windows does not replace a file that is read-only."""
    if _IS_WINDOWS and target.is_file() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "It is read-only. Allow writing to it, or choose another name")


def _temporary_beside(path: Path) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise NotADirectoryError(errno.ENOTDIR, "A file stands in the place of its folder") from None
    return path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.tmp")


@contextlib.contextmanager
def _naming(path: str | os.PathLike) -> Iterator[None]:
    """Report a failure by the user's name for the file."""
    try:
        yield
    except FileExistsError:
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.") from None
    except OSError as error:
        raise OSError(error.errno, f"{path} cannot be written: {error.strerror or error}.") from None


def require_writable(path: str | os.PathLike) -> None:
    """Find out now, before any work is done, whether a file can be made there."""
    with _naming(path):
        target = _target(path)
        probe = _temporary_beside(target)
        with contextlib.suppress(FileNotFoundError):
            target.stat()  # A name that is too long fails here.
        try:
            probe.write_bytes(b"\0")
        finally:
            with contextlib.suppress(OSError):
                probe.unlink()


def require_new(path: str | os.PathLike, overwrite: bool) -> None:
    """As `require_writable`, and that no file is in the way."""
    require_writable(path)
    with _naming(path):
        if os.path.isdir(path) or (os.path.exists(path) and not overwrite):
            raise IsADirectoryError(errno.EISDIR, "It is a folder") if os.path.isdir(path) else FileExistsError
        _require_replaceable(Path(path))


@contextlib.contextmanager
def new_file(path: str | os.PathLike, overwrite: bool) -> Iterator[BinaryIO]:
    """A file to write to. It appears at `path` once it is complete and on the disk."""
    with _naming(path):
        target = _target(path)
        if target.exists() and not overwrite:
            raise FileExistsError
        _require_replaceable(target)
        temporary = _temporary_beside(target)
        try:
            with _Patient(temporary, "x+") as file:
                try:
                    yield file  # pyright: ignore
                finally:
                    if file.error:
                        raise file.error
                _flush(file.fileno())
            _publish(temporary, target, overwrite)
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
    with contextlib.suppress(OSError):  # Not every system can flush a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            _flush(folder)
        finally:
            os.close(folder)


def _flush(descriptor: int) -> None:
    """On macOS, `fsync` alone leaves the data in the drive's own cache."""
    os.fsync(descriptor)
    with contextlib.suppress(ImportError):  # Windows has no fcntl.
        import fcntl

        if (request := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
            with contextlib.suppress(OSError):  # Not every file system has it.
                fcntl.fcntl(descriptor, request)


def write_figure(figure: Any, path: Path, overwrite: bool, **options: Any) -> None:
    with new_file(path, overwrite) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), **options)


def _publish(temporary: Path, target: Path, overwrite: bool) -> None:
    if overwrite:
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
    else:
        try:
            return os.link(temporary, target)  # Unlike a rename, this fails if the name has been taken meanwhile.
        except FileExistsError:
            raise
        except OSError:  # A file system without links.
            target.touch(exist_ok=False)
    try:
        temporary.replace(target)
    except PermissionError:
        if not (_IS_WINDOWS and target.is_file()):
            raise
        raise OSError(
            errno.EACCES, "It is open, in this program or another. Close it, or choose another name"
        ) from None
