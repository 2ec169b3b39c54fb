"""Where compiled kernels and the parser's tables are kept. Both are code, so only what can be trusted is read."""

import hashlib
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

REMEDY = "Set MOSTLY_CACHE to a folder that you own and that others cannot write to."

_CHECKSUM = hashlib.sha256().digest_size


def folders() -> Iterator[Path]:
    """In order of preference."""
    if chosen := os.environ.get("MOSTLY_CACHE"):
        yield Path(chosen)
        return
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    if os.path.isabs(user):
        yield Path(user, "mostly")
    yield Path(__file__).with_name("__pycache__")


def obstacle(folder: Path) -> str | None:
    """Why nothing can be kept in the folder, if that is so. A missing one is made."""
    try:
        # Unlike `parents=True`, this gives each new folder the mode, whatever the umask would allow.
        for each in reversed([each for each in (folder, *folder.parents) if not each.exists()]):
            each.mkdir(mode=0o755, exist_ok=True)
        if not folder.is_dir():
            return "it is not a folder"
        if not _is_trusted(folder.stat()):
            return "other users can write to it, or own it"
    except OSError as error:
        return error.strerror or str(error)
    return None if os.access(folder, os.W_OK | os.X_OK) else "it cannot be written"


def writable_folder() -> Path | None:
    return next((folder for folder in folders() if not obstacle(folder)), None)


def read(name: str) -> bytes | None:
    """What `write` stored, unless it is missing, damaged or within reach of other users."""
    for folder in folders():
        with suppress(OSError), open(folder / name, "rb") as file:
            if _is_trusted(folder.stat()) and _is_trusted(os.fstat(file.fileno())):
                checksum = file.read(_CHECKSUM)
                content = file.read()
                if checksum == _checksum(name, content):
                    return content
    return None


def write(name: str, content: bytes) -> str | None:
    """Store atomically in the first folder that allows it. If none does, give the reasons."""
    reasons = []
    for folder in folders():
        reason = obstacle(folder) or _store(folder / name, _checksum(name, content) + content)
        if reason is None:
            return None
        reasons.append(f"{folder} ({reason})")
    return " or ".join(reasons)


@contextmanager
def claim(name: str, *, wait: bool = True) -> Iterator[bool]:
    """Wait until no other process is making this entry, or else yield False. Without file locks, both make it."""
    claimed = True
    with ExitStack() as stack:
        if sys.platform != "win32" and (folder := writable_folder()):
            import fcntl

            with suppress(OSError):
                file = stack.enter_context(open(folder / ".lock", "ab", opener=_opener))
                mode = fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB
                try:
                    fcntl.lockf(file, mode, 1, zlib.crc32(name.encode()))  # one byte stands for each name
                except (BlockingIOError, PermissionError):
                    claimed = wait
        yield claimed


def _store(path: Path, content: bytes) -> str | None:
    draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}")
    try:
        with open(draft, "xb", opener=_opener) as file:
            file.write(content)
        draft.replace(path)
    except OSError as error:
        return error.strerror or str(error)
    finally:
        with suppress(OSError):
            draft.unlink()
    return None


def _opener(path: str, flags: int) -> int:
    return os.open(path, flags, 0o644)


def _is_trusted(status: os.stat_result) -> bool:
    """Whether a file or folder belongs to this user or to root, and is not open for anyone to write."""
    if not hasattr(os, "geteuid"):  # Windows reports no owners or modes
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & stat.S_IWOTH


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()
