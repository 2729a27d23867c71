"""Write files whole or not at all, and tell how a text file is encoded."""

import codecs
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kalman_ros._errors import InputError


def encoding_of(data: bytes) -> str:
    """Return the Unicode encoding of a file, by its byte-order mark or by its zero bytes."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # one starts as UTF-16's does
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in data[:2] or data[:64].count(0) >= 16:
        return "utf-16-be" if data[:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Blame this file for a failure in the block. Each write needs it while several are open."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, folder: bool = False) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` if the block succeeds.

    The temporary path has the same name as ``path`` and does not exist yet. An
    exception or a power cut leaves ``path`` as it was. A symbolic link is
    followed, and a device or a pipe, such as ``/dev/stdout``, is written to in place.

    Args:
        path: Where the result belongs.
        folder: The block creates a folder. An existing one is never replaced.

    Raises:
        InputError: ``path`` cannot be written.
    """
    with writing(path):
        given = Path(path)
        if given.is_dir() and not (folder and not any(given.iterdir())):
            raise InputError(f"cannot write {path}: a folder of that name exists; choose another")
        if given.exists() and not given.is_file() and not folder:
            yield given
            return
        target = given.resolve()
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {given.parent}; create it")
        if target.is_file() and (folder or not os.access(target, os.W_OK)):
            cause = "a file of that name exists" if folder else "it is read-only"
            raise InputError(f"cannot write {path}: {cause}; choose another name")
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
        try:
            temporary = scratch / target.name
            yield temporary
            for written in [temporary, *temporary.glob("*")] if folder else [temporary]:
                _sync(written)
            if target.is_file():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(temporary, target)
            _sync(target.parent)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _sync(path: Path) -> None:
    if os.name == "nt":  # Windows can sync neither a folder nor a read-only descriptor
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
