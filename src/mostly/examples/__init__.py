"""The bundled examples. Each is a folder with `NAME.mostly`, whose first line sums it up, and generated `data`."""

import shutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mostly.errors import MostlyError, did_you_mean

_QUERY = "# Query: "


@dataclass(frozen=True)
class Example:
    name: str
    folder: Path

    @property
    def model(self) -> Path:
        return self.folder / f"{self.name}.mostly"

    @property
    def data(self) -> Path:
        return self.folder / "data"

    @property
    def summary(self) -> str:
        return self._lines()[0].removeprefix("# ")

    @property
    def command(self) -> str:
        return "marginals" if "logic boolean" in self._lines() else "infer"

    @property
    def queries(self) -> list[str]:
        return [line.removeprefix(_QUERY) for line in self._lines() if line.startswith(_QUERY)]

    def _lines(self) -> list[str]:
        return self.model.read_text(encoding="utf-8").splitlines()

    def copy_to(self, folder: Path) -> "Example":
        from mostly.data.writing import write_files

        copy = Example(self.name, folder)
        sources = {copy.model: self.model} | {copy.data / path.name: path for path in sorted(self.data.iterdir())}
        if taken := next((path for path in sources if path.exists()), None):
            raise MostlyError(f"{taken} exists already", remedy="Copy the example into a new folder.")
        write_files(copy.data, {to: partial(_copy, source) for to, source in sources.items()}, inputs=())
        return copy


def listed() -> list[Example]:
    return [Example(model.stem, model.parent) for model in sorted(Path(__file__).parent.glob("*/*.mostly"))]


def find(name: str) -> Example:
    known = {example.name: example for example in listed()}
    if name.lower() not in known:
        raise MostlyError(
            f"no example is called {name}{did_you_mean(name, known)}", remedy=f"The examples are {', '.join(known)}."
        )
    return known[name.lower()]


def _copy(source: Path, destination: Path) -> None:
    shutil.copyfile(source, destination)
