"""A model in another logic, or without its statistical quantifiers. See docs/methods/translations.md.

`mostly.translation.rounding` turns a relaxation's answer into a Boolean world.
"""

from mostly.translation.bridges import translate
from mostly.translation.extent import Extent, extent_of
from mostly.translation.markov import to_markov_logic
from mostly.translation.record import Translation

__all__ = ["Extent", "Translation", "extent_of", "to_markov_logic", "translate"]
