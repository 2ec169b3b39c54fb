"""The names of tables: how they are compared, and which predicate a misnamed file was meant for."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from mostly.data.table import Role

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx")
_ROLE_WORDS: dict[Role, tuple[str, ...]] = {
    "observed": ("observed", "obs", "observations", "evidence", "facts"),
    "targets": ("targets", "query", "unknown"),
    "truth": ("truth", "labels", "gold"),
}
_LONG_NAME = 8  # From this length on, two wrong letters are still more likely a slip than another word.


def fold(name: str) -> str:
    """The form in which names are compared: neither case nor Unicode form counts."""
    return unicodedata.normalize("NFC", name).casefold()


def squeeze(name: str) -> str:
    """The letters and digits of a name, so that `First name`, `first_name` and `FirstName` are one."""
    return re.sub(r"[\W_]+", "", fold(name))


def valid_name(name: str) -> str:
    """A predicate's name for a file or a column: `home_town` for `home town`."""
    word = re.sub(r"\W+", "_", name.strip())
    return word if re.match(r"[^\W\d]", word) else f"_{word}"


def table_name(path: Path) -> str | None:
    """`Trusts.truth` for `Trusts.truth.csv.gz`; None for a file that is not a table."""
    name = path.name
    for suffix in (".gz", *reversed(_TABLE_SUFFIXES)):  # Windows editors save Knows.csv as Knows.csv.txt.
        if name.lower().endswith(suffix):
            name = name[: -len(suffix)]
    return None if path.name.lower().removesuffix(".gz") == name.lower() else name


def probably_meant(
    name: str, predicates: Iterable[str], without_table: Iterable[str]
) -> tuple[str, Role | None] | None:
    """The predicate that a file's name misspells or extends, and the role if the name tells one.

    A name with a further word, such as `Knows_old`, counts only for a predicate that has no table at all.
    """
    *leading, last = re.split(r"[._ -]+", name)
    role = next((role for role, words in _ROLE_WORDS.items() if any(_is_slip(last, word) for word in words)), None)
    for predicate in predicates:
        if _is_slip(name, predicate):
            return predicate, None
        if role and leading and _is_slip("".join(leading), predicate):
            return predicate, role
    return next(((each, None) for each in without_table if leading and fold(leading[0]) == fold(each)), None)


def _is_slip(typed: str, meant: str) -> bool:
    """Whether two names differ by one letter or two swapped ones; long ones may differ in two neighbouring letters."""
    first, second = squeeze(typed), squeeze(meant)
    shortest = min(len(first), len(second))
    if first == second or abs(len(first) - len(second)) > 2 or shortest < 3:
        return first == second
    start = next((n for n in range(shortest) if first[n] != second[n]), shortest)
    end = next((n for n in range(shortest - start) if first[-1 - n] != second[-1 - n]), shortest - start)
    ours, theirs = first[start : len(first) - end], second[start : len(second) - end]
    if ours.isdecimal() and theirs.isdecimal():
        return False  # Link1 and Link2 are two predicates.
    # A prefix makes another word, as in `unadvisedby`.
    allowed = 2 if (shortest >= _LONG_NAME and start > 0) or ours == theirs[::-1] else 1
    return max(len(ours), len(theirs)) <= allowed
