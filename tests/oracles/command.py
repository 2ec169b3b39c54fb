"""The `mostly` command, run in this process."""

import contextlib
import io
import json
from dataclasses import dataclass

import pytest

from mostly.cli.app import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def mostly(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return Outcome(stop.value.code or 0, out.getvalue(), err.getvalue())
