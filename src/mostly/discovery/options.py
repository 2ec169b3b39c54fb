"""What to discover, validated once."""

from dataclasses import dataclass

from mostly.settings import require_whole

MOST_RULES = 100
RULES_PER_RELATION = 150


@dataclass(frozen=True, kw_only=True)
class DiscoveryOptions:
    max_rules: int | None = None
    """None is `MOST_RULES` for tables, and `RULES_PER_RELATION` for each relation of triples."""

    def __post_init__(self) -> None:
        if self.max_rules is not None:
            require_whole("the number of rules", self.max_rules, 2)

    @property
    def most_rules(self) -> int:
        return self.max_rules or MOST_RULES
