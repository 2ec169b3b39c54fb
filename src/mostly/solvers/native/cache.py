"""Where compiled code is kept, and which of it may be trusted."""

import hashlib
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from mostly import progress

_CHECKSUM = hashlib.sha256().digest_size


@cache
def announce_compilation() -> None:
    """Say, once in a process, why this run is slow."""
    progress.notice("Compiling kernels for this machine. That takes some seconds; later runs reuse them.")


def is_trusted(status: os.stat_result) -> bool:
    """Whether a file or folder belongs to this user or to root, and is not open for anyone to write."""
    if not hasattr(os, "geteuid"):  # Windows reports no owners or modes
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & stat.S_IWOTH


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("MOSTLY_CACHE"):
        yield Path(chosen)
        return
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    if os.path.isabs(user):
        yield Path(user, "mostly")
    yield Path(__file__).with_name("__pycache__")


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(name: str) -> bytes | None:
    """What `write` stored, unless it is missing, damaged or within reach of other users."""
    for folder in _folders():
        with suppress(OSError), open(folder / name, "rb") as file:
            if is_trusted(folder.stat()) and is_trusted(os.fstat(file.fileno())):
                checksum, content = file.read(_CHECKSUM), file.read()
                if checksum == _checksum(name, content):
                    return content
    return None


def write(name: str, content: bytes) -> None:
    """Store atomically in the first folder that allows it. Without one, the next run compiles again."""
    for folder in _folders():
        draft = folder / f"{name}.{os.urandom(8).hex()}"
        try:
            folder.mkdir(mode=0o755, parents=True, exist_ok=True)
            if is_trusted(folder.stat()):
                with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o644)) as file:
                    file.write(_checksum(name, content) + content)
                draft.replace(folder / name)
                return
        except OSError:
            continue
        finally:
            with suppress(OSError):
                draft.unlink()
