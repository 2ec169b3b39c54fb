"""The grammar of one statement, and the cache of its LALR tables.

Formulas and sums share one expression grammar, because which of them is being read may only show at the very end of
a rule. The readers in `formulas` and `arithmetic` refuse what does not fit.
"""

import contextlib
import functools
import io
import sys
import zlib

import lark

from mostly.runtime import cache

# Shift wins every conflict, which is what lets `exists` reach as far right as it can.
GRAMMAR = """
?statement: rule | logic | type | predicate | fact | target | quantifier

logic: LOGIC NAME
type: TYPE NAME (EQUALS (NAME | NUMBER RANGE NUMBER | OPEN_CURLY (term (COMMA term)* COMMA?)? CLOSE_CURLY))?
predicate: PREDICATE signature (COMMA? NAME)*
signature: NAME (OPEN (parameter (COMMA parameter)*)? CLOSE)?
?parameter: term | NAME COLON term -> named
fact: FACT plain_atom (EQUALS NUMBER)?
target: TARGET plain_atom (COMMA plain_atom)* (WHERE formula)?
quantifier: QUANTIFIER NAME EQUALS call (NAME | call)*
rule: (product COLON)? formula (EXPONENT | PERIOD | filter)*
filter: OPEN_CURLY NAME COLON formula CLOSE_CURLY
plain_atom: NAME (OPEN (term (COMMA term)*)? CLOSE)?

?formula: implication | implication IFF formula -> iff
?implication: disjunction
    | disjunction IMPLIES implication -> implies
    | disjunction IMPLIED disjunction -> implied
?disjunction: conjunction (OR conjunction)*
?conjunction: unary (AND unary)*
?unary: relation | quantified | NOT unary -> negation
quantified: BINDER NAME (COMMA NAME)* (COLON formula | quantified)

?relation: sum ((RELATION | EQUALS) sum)?
?sum: product ((PLUS | MINUS) product)*
?product: factor (TIMES factor | NAME | call | group)*
?factor: term | call | group | function | CARDINALITY | term COMPARE term -> comparison | MINUS factor -> minus
group: OPEN formula CLOSE
call: NAME OPEN (argument (COMMA argument)*)? CLOSE
function: FUNCTION (OPEN | OPEN_SQUARE) formula (COMMA formula)* (CLOSE | CLOSE_SQUARE)
?argument: formula | PLUS NAME -> summed | OPEN_SQUARE NAME (COMMA NAME)* CLOSE_SQUARE -> variables
?term: NAME | NUMBER | STRING

%declare LOGIC TYPE PREDICATE FACT TARGET QUANTIFIER WHERE BINDER NAME NUMBER STRING CARDINALITY FUNCTION
%declare IFF IMPLIES IMPLIED OR AND NOT RELATION EQUALS COMPARE PLUS MINUS TIMES EXPONENT PERIOD COLON COMMA RANGE
%declare OPEN CLOSE OPEN_SQUARE CLOSE_SQUARE OPEN_CURLY CLOSE_CURLY
"""


@functools.cache
def tables() -> lark.Lark:
    """The parser. Building it takes far longer than loading it, so it is kept on disk where that is safe."""
    name = f"parser-{lark.__version__}-{sys.implementation.cache_tag}-{zlib.crc32(GRAMMAR.encode()):08x}"
    if stored := cache.read(name):
        with contextlib.suppress(Exception):  # a pickle that no longer fits may raise anything, and is simply replaced
            return lark.Lark.load(io.BytesIO(stored))
    parser = lark.Lark(GRAMMAR, parser="lalr", lexer="basic", start=["statement", "formula"])
    saved = io.BytesIO()
    parser.save(saved)
    cache.write(name, saved.getvalue())
    return parser
