"""Random worlds of a grounding, in the forms that a program and the nested loops take."""

import numpy as np

from mostly.grounding.tables import target_table, with_text_arguments


def worlds(grounding, random, count=3):
    """Random values for the targets: as an array, and by atom."""
    crisp = grounding.instance.schema.theory.logic == "boolean"
    for _ in range(count):
        values = np.array(
            [
                random.choice([0.0, 1.0] + [random.random()] * (0 if crisp else 3))
                for _ in range(grounding.program.atoms)
            ]
        )
        tables = {
            n: with_text_arguments(target_table(grounding, n, {"value": values})) for n in grounding.evidence.open
        }
        rows = [(name, tuple(row.values())) for name, table in tables.items() for row in table.to_pylist()]
        yield values, {(name, row[:-1]): row[-1] for name, row in rows}
