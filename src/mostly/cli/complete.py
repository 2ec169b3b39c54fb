"""`mostly complete`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mostly.cli import options
from mostly.cli.output import print_json, print_table, printable
from mostly.cli.terminal import reporting
from mostly.settings import ANSWERS, TOP, Settings


def complete(
    model: Annotated[Path, Argument(metavar="MODEL", help="Rules as `mostly discover --triples` writes them.")],
    triples: Annotated[Path, Option(metavar="FILE", help="The known triples: head, relation and tail in each row.")],
    ask: Annotated[Path, Option(metavar="FILE", help="Triples with ? for the head or the tail.")],
    top: Annotated[int, Option(metavar="K", help="The most answers to each.")] = ANSWERS,
    explain: Annotated[bool, Option("--explain", help="Give the rules and paths behind each answer.")] = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Rank the missing heads and tails of a knowledge graph."""
    from mostly.api import triples as knowledge

    with reporting(quiet):
        rules = options.Input(model=model).open()
        asked, answers = knowledge.complete(rules, triples, ask, top, Settings(), explain=explain)
    if as_json:
        reasons = {"explanations": [[each[2] for each in row] for row in answers]} if explain else {}
        print_json(answers=[[each[:2] for each in row] for row in answers], **reasons)
        return
    for row, found in zip(asked, answers, strict=True):
        print(printable("  ".join(row)))
        if explain:
            for answer in found:
                _print_reasons(*answer)
        elif found:
            print_table(("answer", "probability"), found)
        print("" if found else "  no rule gives an answer\n")


def _print_reasons(answer: str, probability: float, reasons: list[dict[str, Any]]) -> None:
    print(f"  {printable(answer)}  {probability:.4f}")
    largest = sorted(reasons, key=lambda each: -abs(each["log_odds"]))
    for reason in sorted(largest[:TOP], key=lambda each: -each["log_odds"]):
        print(f"    {reason['log_odds']:+.2f}  rule {reason['rule']}  {printable(reason['text'])}")
        for path in reason["paths"]:
            print(f"             {printable(', '.join(' '.join(triple) for triple in path))}")
    if rest := largest[TOP:]:
        print(f"    {sum(each['log_odds'] for each in rest):+.2f}  {len(rest)} smaller ones")
