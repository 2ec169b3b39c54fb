"""Random small models as text, for Hypothesis: `@given(st.randoms(use_true_random=True))`."""

import itertools

TYPES = {"T": ["a", "10", "9"], "U": ["u", "007"]}
SIGNATURES = {"P": "T", "Q": "TT", "R": "TU", "S": "", "C": "T", "D": "TT", "E": "TU"}
OPEN, CLOSED = "PQRS", "CDE"
QUANTIFIERS = {
    "Some": "ramp(0, 0.3)",
    "Half": "ramp(0.5, 0.5)",
    "Any": "ramp(0, 0)",
    "Seen": "ramp(0.1, 0.9) observed",
    "Calm": "ramp(0, 1) smoothed(2, 0.25)",
    "Both": "ramp(0.2, 1) observed smoothed(1, 0.5)",
    "Ranked": "owa(0.2, 0.7)",
    "Sorted": "owa(0, 1) observed",
    "Several": "count(0.5, 3)",
    "Two": "count(2, 2)",
    "Counted": "count(0, 4) observed",
}


class Writer:
    """Variables are named after their type: TA, TB and UA are free, and quantifiers introduce T0, U1, ..."""

    def __init__(self, random, logic):
        self.random, self.logic, self.bound = random, logic, itertools.count()
        self.scope = ["TA", "TB", "UA"]

    def term(self, sort):
        if self.random.random() < 0.15:
            return f'"{self.random.choice(TYPES[sort])}"'
        return self.random.choice([name for name in self.scope if name[0] == sort])

    def atom(self, names=OPEN + CLOSED, holding=None):
        """A random atom, with the term `holding` as one of its arguments."""
        sort = holding and holding.lstrip("+")[0]
        name = self.random.choice([name for name in names if not holding or sort in SIGNATURES[name]])
        terms = [self.term(each) for each in SIGNATURES[name]]
        if holding:
            terms[self.random.choice([n for n, each in enumerate(SIGNATURES[name]) if each == sort])] = holding
        return f"{name}({', '.join(terms)})" if terms else name

    def literal(self, names=OPEN + CLOSED, holding=None):
        return self.random.choice(["", "", "!"]) + self.atom(names, holding)

    def comparison(self, text):
        """A comparison of variables that occur in `text`, or None."""
        used = [name for name in self.scope if name[0] == "T" and name in text]
        other = self.random.choice([*used, '"9"'])
        return used and f"({self.random.choice(used)} {self.random.choice(['==', '!=', '%'])} {other})"

    def operator(self, sign):
        families = {
            "&": ["godel", "product"],
            "|": ["godel", "product"],
            "->": ["godel", "product", "kleene"],
            "!": ["godel"],
        }
        if self.logic == "fuzzy" and sign in families and self.random.random() < 0.5:
            return f"{sign}[{self.random.choice(families[sign])}]"
        return sign

    def formula(self, depth, holding=None):
        kinds = ["&", "|", "!", "soft"] + ["->", "<->", "exists", "forall", "forall*", "compare"] * (
            self.logic != "soft"
        )
        kind = self.random.choice(kinds) if depth and self.random.random() < 0.8 else None
        if kind is None:
            return self.literal(holding=holding)
        inner = self.formula(depth - 1, holding)
        if kind == "!":
            return f"{self.operator('!')}({inner})"
        if kind in ("&", "|", "->", "<->"):
            return f"({inner} {self.operator(kind)} {self.formula(depth - 1)})"
        if kind == "compare":
            other = self.comparison(inner if holding else "") or self.literal()
        else:
            other = self.soft_quantifier(depth - 1) if kind == "soft" else self.quantified(kind, depth - 1)
        return f"({inner} {self.random.choice('&|')} {other})" if holding or kind == "compare" else other

    def within(self, build):
        variable = f"{self.random.choice('TTU')}{next(self.bound)}"
        self.scope.append(variable)
        text = build(variable)
        self.scope.pop()
        return text

    def quantified(self, kind, depth):
        return self.within(lambda variable: f"({kind} {variable}: {self.formula(depth, variable)})")

    def soft_quantifier(self, depth):
        name = self.random.choice([*QUANTIFIERS, "Most", "Few"])
        # For literals, "the evidence leaves it open" and "it mentions a target" are the same thing.
        depth *= "observed" not in QUANTIFIERS.get(name, "")

        def over(x, y=None):
            """With a condition or, one time in four, with both formulas as its claim."""
            joint = self.random.choice([", ", ", ", ", ", " & " if depth else ", "])
            return f"{name}({f'[{x}, {y}]' if y else x}, {self.formula(depth, x)}{joint}{self.formula(depth, y or x)})"

        if self.random.random() < 0.2:
            return self.within(lambda x: self.within(lambda y: over(x, y)))
        return self.within(over)

    def clause(self, compound=True):
        body = [self.literal() for _ in range(self.random.randint(0, 3))]
        head = [self.literal() for _ in range(self.random.randint(1, 2))]
        if comparison := self.random.random() < 0.3 and self.comparison(" ".join(body + head)):
            self.random.choice([body, head]).append(comparison)
        while compound and self.random.random() < 0.4:
            body.append(self.random.choice(["", "", "!"]) + self.soft_quantifier(1))
        if compound and self.random.random() < 0.25:
            head.append(self.within(lambda x: f"(exists {x}: {self.literal(holding=x)})"))
        return " -> ".join(filter(None, [" & ".join(body), " | ".join(head)]))

    def arithmetic(self):
        """The rule, and the filters that follow its ending."""
        sides, summed = [[], []], []
        for side in self.random.choices(sides, k=self.random.randint(1, 3)):
            coefficient = self.random.choice(["", "", "2 * ", "0.5 * ", "-1 * "])
            if self.random.random() < 0.5:
                summed.append(f"{self.random.choice('TU')}{next(self.bound)}")
                divisor = self.random.choice(["", f" / @Max[1, |{summed[-1]}|]"])
                side.append(f"{coefficient}{self.atom(holding=f'+{summed[-1]}')}{divisor}")
            else:
                side.append(coefficient + self.atom())
        for side in sides:
            side.append(self.random.choice(["0", "0.3", "1", *(f"@Min[|{name}|, 2]" for name in summed)]))
        text = f" {self.random.choice(['<=', '>=', '='])} ".join(" + ".join(side) for side in sides)
        whole, self.scope = self.scope, [name for name in self.scope if name in text]
        filters = ""
        for name in summed:
            if {"T", "U"} <= {each[0] for each in self.scope} or name[0] == "T":
                parts = [f"{self.random.choice(['', '!'])}C({name})"] if name[0] == "T" else [self.literal("E", name)]
                parts += [self.literal("D", name)] if name[0] == "T" and any(v[0] == "T" for v in self.scope) else []
                filters += f" {{{name}: {self.random.choice([' & ', ' | ']).join(parts)}}}" * (
                    self.random.random() < 0.6
                )
        self.scope = whole
        return text, filters

    def rule(self, kind):
        if kind == "arithmetic":
            text, filters = self.arithmetic()
        else:
            text, filters = (self.formula(3) if kind == "formula" else self.clause(kind == "compound")), ""
        if self.random.random() < 0.15:
            return f"{text} .{filters}"
        weight = self.random.choice([0.5, 1, 3] + [-2] * (self.logic != "soft"))
        return f"{weight}: {text}{self.random.choice(['', ' ^2'])}{filters}"

    def header(self, most_targets):
        """Declarations and data. In soft logic every atom of an open predicate is listed."""
        lines = [f"logic {self.logic}"]
        lines += [f"type {name} = {{{', '.join(map(quoted, constants))}}}" for name, constants in TYPES.items()]
        lines += [f"predicate {name}({', '.join(sorts)})".removesuffix("()") for name, sorts in SIGNATURES.items()]
        lines += [f"quantifier {name} = {definition}" for name, definition in QUANTIFIERS.items()]
        atoms = [
            f"{name}({', '.join(map(quoted, row))})".removesuffix("()")
            for name, sorts in SIGNATURES.items()
            for row in itertools.product(*(TYPES[sort] for sort in sorts))
        ]
        targets = self.random.sample([atom for atom in atoms if atom[0] in OPEN], self.random.randint(1, most_targets))
        values = [0, 1, 1] if self.logic == "boolean" else [0, 1, 1, 0.25, 0.5, 0.7]
        for atom in atoms:
            if atom in targets:
                lines.append(f"target {atom}")
            elif self.random.random() < 0.6 or (self.logic == "soft" and atom[0] in OPEN):
                lines.append(f"fact {atom} = {self.random.choice(values)}")
        return lines


def quoted(text):
    return f'"{text}"'


def random_model(random, logic, kinds, *, rules=3, most_targets=12):
    """`kinds` are the shapes of rule to draw from: clause, compound, arithmetic and (not in soft logic) formula."""
    writer = Writer(random, logic)
    return "\n".join(writer.header(most_targets) + [writer.rule(random.choice(kinds)) for _ in range(rules)])
