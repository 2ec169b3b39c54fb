"""A zipped pracmln project: the model, evidence and query that its `query.conf` or `learn.conf` names."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mostly import progress
from mostly.errors import MostlyError, unknown_name, warn
from mostly.formats.javapsl.document import Value
from mostly.formats.javapsl.lenient_json import read_json
from mostly.formats.mln.files import members_of, read_source
from mostly.formats.mln.program import MlnProgram
from mostly.formats.mln.queries import may_be_open

_GRAMMARS = {"StandardGrammar": "pracmln", "PRACGrammar": "prac"}
_OBEYED = ("mln", "db", "grammar", "logic", "queries", "cw", "cw_preds", "use_emln", "emln", "qpreds", "epreds")
_OF_THE_WINDOW = ("dir", "window_loc", "output_filename", "save", "verbose", "profile", "multicore", "discr_preds")
"""They say how pracmln's own tool was laid out and run."""


@dataclass(frozen=True)
class ProjectTask:
    """What one of the two configurations asks for."""

    project: Path
    options: dict[str, Value]
    """Those that are switched on."""

    @property
    def dialect(self) -> str | None:
        grammar = self.options.get("grammar")
        if grammar and str(grammar.data) not in _GRAMMARS:
            raise unknown_name("grammar", str(grammar.data), _GRAMMARS, grammar.span)
        return _GRAMMARS[grammar.data] if grammar else None

    @property
    def models(self) -> list[Path]:
        named = self._member("mln", "mlns")
        found = named or [each for each in members_of(self.project) if each.parent.name == "mlns"]
        if len(found) != 1:
            remedy = f"Name one, as in {self.project}:{found[0].name}." if found else "Add one in pracmln."
            raise MostlyError(f"{self.project} holds {len(found)} models, and chooses none", remedy=remedy)
        return found + self._member("emln", "emlns") if "use_emln" in self.options else found

    @property
    def evidence(self) -> list[Path]:
        return self._member("db", "dbs")

    def targets(self, program: MlnProgram) -> list[str]:
        """Only the discriminative learners, whose names begin with D, read the lists of predicates."""
        if "queries" in self.options:
            return [self._text("queries")]
        if self._text("method").startswith("D") and "discr_preds" not in self.options:
            return [self._text("qpreds")]
        given = self._text("epreds").replace(",", " ").split() if self._text("method").startswith("D") else ()
        return [name for name in may_be_open(program) if name not in given] if "method" in self.options else []

    def closed(self, program: MlnProgram, asked: Sequence[str]) -> list[str]:
        """`cw` closes every predicate that is neither asked for nor marked to take one value."""
        named = self._text("cw_preds").replace(",", " ").split()
        if "cw" in self.options:
            named += [each.name for each in program.predicates.values() if not each.exclusive]
        return [name for name in named if name not in asked]

    def warn_of_unused(self) -> None:
        used = {*_OBEYED, *_OF_THE_WINDOW, "method"}
        if "use_prior" not in self.options:
            used |= {"prior_mean", "prior_stdev"}
        if method := self._text("method"):
            progress.notice(f"note: the project's method {method} is not used; the command and --method choose one")
        if unused := [name for name in self.options if name not in used]:
            message = f"these options of the project have no effect here: {', '.join(unused)}"
            warn(message, self.options[unused[0]].key_span, "Give their counterparts as options of the command.")

    def _text(self, key: str) -> str:
        return self.options[key].text(f"text for {key}") if key in self.options else ""

    def _member(self, key: str, folder: str) -> list[Path]:
        return [self.project / folder / self._text(key)] if key in self.options else []


def read_task(project: Path, *, learning: bool) -> ProjectTask:
    """A project that was never set up for learning learns the model of its query."""
    members = members_of(project)
    for name in ("learn.conf", "query.conf") if learning else ("query.conf", "learn.conf"):
        if project / name in members:
            source = read_source(project / name)
            options = {key: value for key, value in read_json(source.text, source.name).entries().items() if value.data}
            if "logic" in options and options["logic"].data != "FirstOrderLogic":
                remedy = "Choose FirstOrderLogic, or state the model in the rule language with `logic fuzzy`."
                raise options["logic"].error(f"projects in {options['logic'].data} are not supported", remedy)
            if "mln" in options:
                return ProjectTask(project, options)
    return ProjectTask(project, {})
