"""The bundled examples. Each is a folder with `NAME.mostly`, whose first line sums it up, and generated `data`."""

import shutil
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile
from pathlib import Path

from mostly.errors import MostlyError, did_you_mean

_QUERY = "# Query: "
_EXPLAIN = "# Explain: "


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
        return self._marked(_QUERY)

    @property
    def explained(self) -> list[str]:
        """The atoms to explain after the answer. An example that has some is a first tour."""
        return self._marked(_EXPLAIN)

    @property
    def rules(self) -> str:
        """The model's text without its first comments."""
        return "\n".join(dropwhile(lambda line: line.startswith("#"), self._lines())).strip()

    def _marked(self, mark: str) -> list[str]:
        return [line.removeprefix(mark) for line in self._lines() if line.startswith(mark)]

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
