"""Other people's Markov logic and foxPSL files, from the folder that MOSTLY_DATA names."""

import os
from pathlib import Path

import pytest
from oracles.peer_files import grounded

import mostly
from mostly.exports.native import to_mostly
from mostly.formats.mln import load_mln

DATA = Path(os.environ.get("MOSTLY_DATA", ""))
pytestmark = [
    pytest.mark.skipif("MOSTLY_DATA" not in os.environ, reason="MOSTLY_DATA does not name the folder of public data"),
    pytest.mark.filterwarnings("ignore::mostly.MostlyWarning"),
]


def test_nine_models_in_ten_load_and_the_rest_are_refused_by_a_constructs_name():
    paths = [*DATA.glob("foxpsl/*.psl"), *(p for p in DATA.glob("mln/**/*.mln") if "wfomc-models" not in p.parts)]
    refused = []
    for path in paths:
        try:
            model = mostly.load(path)
        except mostly.MostlyError as error:
            assert error.message.endswith("are not supported") and error.span, error
            refused.append(path.name)
        else:
            assert mostly.Model(to_mostly(model._bound.loaded).text) == model, path
    print(f"{len(paths) - len(refused)} of {len(paths)} load; refused: {', '.join(refused)}")
    assert len(refused) <= len(paths) / 10 and paths


@pytest.mark.parametrize(
    ("models", "evidence", "learning", "predicates"),
    [
        ("bench/fs.mln", "bench/fs100.db", False, "Smokes Cancer"),
        ("bench/uw.mln", "bench/uw.db", False, "advisedBy"),
        ("tuffy-samples/smoke/prog.mln", "tuffy-samples/smoke/evidence.db", False, "Smokes Cancer"),
        ("tuffy-samples/rc1000/prog.mln", "tuffy-samples/rc1000/evidence.db", False, "category"),
        ("alchemy-tutorial/mlns/hmm/traffic.mln", "alchemy-tutorial/data/traffic/traffic-train.db", True, "State"),
        ("alchemy-univ/univ-empty.mln alchemy-univ/univ-test.mln", "alchemy-univ/univ-test.func", False, None),
        ("pracmln-examples/hmm/mlns/alternative.mln", "pracmln-examples/hmm/dbs/obs_test.db", False, None),
        ("pracmln-examples/alarm/mlns/alarm-noisyor.mln", "pracmln-examples/alarm/dbs/query1.db", False, None),
        ("uw-cse/language/predicates uw-cse/language/rules", "uw-cse/language/facts", False, None),
    ],
)
def test_models_ground_with_their_evidence(models, evidence, learning, predicates):
    model = load_mln([DATA / "mln" / each for each in models.split()], [DATA / "mln" / evidence], learning=learning)
    grounding = grounded(model)
    assert grounding.program.atoms
    assert predicates is None or grounding.evidence.open == set(predicates.split())
