"""Bytes to text: the one place that knows about compression, byte-order marks and code pages."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from mostly.errors import MostlyError, Source, Span, did_you_mean, warn

# The little-endian mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
GZIP = b"\x1f\x8b"
"""How a gzipped file begins."""

_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_SNIFFED = 4096
_SAVE_AS_UTF8 = "Save the file as UTF-8."


def read_text(path: Path) -> str:
    """The text of a file, however it was saved, in Unicode form NFC and with `\\n` for every line end."""
    return decode_text(read_bytes(path), str(path))


def decode_text(data: bytes, name: str) -> str:
    return unify_line_ends(_decode(data, name, None, _SAVE_AS_UTF8))


def as_utf8(data: bytes, name: str, encoding: str | None = None, remedy: str = _SAVE_AS_UTF8) -> bytes:
    """The text of a file as UTF-8 in form NFC, with its line ends as they are."""
    if encoding is None and data.isascii() and b"\x1a" not in data[-3:] and b"\0" not in data:
        _refuse_binary(data[:_SNIFFED].decode(), name)
        return data
    return _decode(data, name, encoding, remedy).encode()


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    if path.is_dir():
        raise MostlyError(f"{path} is a folder, not a file", remedy="Name a file inside it.")
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise missing_file(path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise MostlyError(f"cannot read {path}: {reason}", remedy="Check the path and its permissions.") from None
    return unpacked(data, str(path))


def unpacked(data: bytes, name: str) -> bytes:
    try:
        return gzip.decompress(data) if data.startswith(GZIP) else data
    except (OSError, EOFError, zlib.error) as error:
        raise MostlyError(f"{name} is a damaged gzip file: {error}", remedy="Copy or pack it again.") from None


def missing_file(path: Path) -> MostlyError:
    try:
        neighbours = [other.name for other in path.parent.iterdir()]
    except OSError:
        neighbours = []
    return MostlyError(f"{path} does not exist{did_you_mean(path.name, neighbours)}", remedy="Check the path.")


def unify_line_ends(text: str) -> str:
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def _decode(data: bytes, name: str, encoding: str | None, remedy: str) -> str:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data[:_SNIFFED])
    if not known:
        _refuse_binary(data[:_SNIFFED].decode("latin-1"), name)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        span = _undecodable(data, name, error.start, known or "utf-8")
        if known or not _looks_western(data):
            raise MostlyError(f"this is not valid {(known or 'utf-8').upper()} text", span, remedy) from None
        warn(
            "the file is not UTF-8; reading it as Windows-1252", _undecodable(data, name, error.start, "cp1252"), remedy
        )
        text = data.decode("cp1252")
    _refuse_binary(text, name)
    # Joined files carry a mark at each seam, and DOS programs end a file with Ctrl-Z.
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes fall."""
    zeros = [head[offset::4].count(0) / max(1, len(head[offset::4])) for offset in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > 0.5 and min(even, odd) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _looks_western(data: bytes) -> bool:
    """False for damaged UTF-8, and for Cyrillic, Greek and East Asian code pages, whose words are all high bytes."""
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    return sound < broken and not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}", data)


def _undecodable(data: bytes, name: str, offset: int, encoding: str) -> Span:
    start = len(unify_line_ends(data[:offset].decode(encoding, "replace")))
    return Span(Source(name, unify_line_ends(data[: offset + 400].decode(encoding, "replace"))), start, start + 1)


def _refuse_binary(text: str, name: str) -> None:
    if "\0" in text or _BINARY.search(text, 0, _SNIFFED):
        raise MostlyError(f"{name} is not a text file", remedy="Check the path, or save the file as plain UTF-8 text.")
