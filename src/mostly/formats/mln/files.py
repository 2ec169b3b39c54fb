"""The text of model and evidence files, on disk or inside a zipped pracmln project.

A member of a project has a path through the archive, such as `smokers.pracmln/mlns/smoking.mln`.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mostly.data.decoding import decode_text, missing_file, read_text
from mostly.errors import MostlyError, Source, Span, did_you_mean

PROJECT_SUFFIX = ".pracmln"
_MEMBER = re.compile(r"(.*\.pracmln):(.+)", re.IGNORECASE)
_FOLDERS = {".mln": "mlns", ".emln": "emlns"}
_MEMBER_LIMIT = 1 << 30
_INCLUDE_DEPTH = 20


def resolve_member(path: Path) -> Path:
    """pracmln writes a member as `project.pracmln:name`, and finds its folder by its ending."""
    if found := _MEMBER.fullmatch(str(path)):
        return Path(found[1], _FOLDERS.get(path.suffix.lower(), "dbs"), found[2])
    return path


def project_of(path: Path) -> Path | None:
    """The archive that `path` is a member of."""
    return next((each for each in path.parents if each.suffix.lower() == PROJECT_SUFFIX and each.is_file()), None)


def file_on_disk(path: Path) -> str:
    return str(project_of(path) or path)


def read_source(path: Path) -> Source:
    project = project_of(path)
    if project is None:
        return Source(str(path), read_text(path))
    name = path.relative_to(project).as_posix()
    with _opened(project) as archive:
        members = archive.namelist()
        if name not in members:
            message = f"{project} holds no {name}{did_you_mean(name, members)}"
            raise MostlyError(message, remedy=f"It holds {', '.join(members) or 'nothing'}.")
        if archive.getinfo(name).file_size > _MEMBER_LIMIT:
            raise MostlyError(f"{path} is larger than 1 GB", remedy="Unpack the project, and name the file itself.")
        return Source(str(path), decode_text(archive.read(name), str(path)))


def members_of(project: Path) -> list[Path]:
    with _opened(project) as archive:
        return [project / name for name in archive.namelist() if not name.endswith("/")]


@contextmanager
def _opened(project: Path) -> Iterator[zipfile.ZipFile]:
    if not project.exists():
        raise missing_file(project)
    try:
        with zipfile.ZipFile(project) as archive:
            yield archive
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        remedy = "A project is a zip archive. Save it again in pracmln, or name its .mln and .db files."
        raise MostlyError(f"cannot read the project {project}: {error}", remedy=remedy) from None


def included_file(directive: Span, name: str, open_files: Sequence[Path]) -> Path:
    """Where an `#include` in the last of `open_files` leads. In a project: to a member, or else beside the archive."""
    if name.lower().endswith((".cpp", ".cc", ".c", ".h")):
        remedy = "Declare each function, and list its values as evidence, as in: Ann = bossOf(Bob)"
        raise MostlyError("C++ functions are not supported", directive, remedy)
    path = open_files[-1].parent / name
    project = project_of(open_files[-1])
    if project is None or path not in members_of(project):
        path = project.parent / name if project else path
        if not name.isprintable() or not path.is_file():
            remedy = "Name a file, by its path from the one that includes it."
            raise MostlyError(f"{path} does not exist", directive, remedy)
    if len(open_files) > _INCLUDE_DEPTH or path.resolve() in [each.resolve() for each in open_files]:
        raise MostlyError(f"{path} includes itself, or lies too many includes deep", directive, "Remove the line.")
    return path
