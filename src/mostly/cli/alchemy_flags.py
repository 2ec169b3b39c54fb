"""Alchemy's flags: one dash, a name of any length, and at most one value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mostly.errors import MostlyError, did_you_mean, warn

_TUNING = (
    "lazy= lazyNoApprox= memLimit= mwsMaxSteps= tries= targetWt= heuristic= tabuLength= lazyLowState= burnMinSteps="
    " burnMaxSteps= minSteps= subInterval= numRuns= numSwap= numSolutions= saRatio= saTemperature= lateSa numChains="
    " delta= epsilonError= fracConverged= walksatType= samplesPerTest="
)
_TRUTHS = ("true", "false", "0", "1")


@dataclass(frozen=True)
class Vocabulary:
    """Names separated by spaces. One that takes a value ends in `=`."""

    used: str
    ignored: str
    """They tune Alchemy's own algorithms."""
    refused: str
    """They ask for an answer that is not given here."""


INFER = Vocabulary(
    used="i= e= r= q= f= ow= cw= m a ms p simtp bp seed= maxSteps= maxSeconds=",
    ignored=f"{_TUNING} breakHardClauses testConvergence= lifted useHC useCT convThresh= convIterations= explicitRep"
    " hcCreateType= hcCreateNoise= lncIter= noHC= efbp",
    refused="queryEvidence decision outputNetwork counts hybrid= propstdev= contSamples= SA= SAInterval="
    " SATempDownRatio= MaxSeconds= PrintSamplePerIteration=",
)
LEARNWTS = Vocabulary(
    used="i= t= o= ne= g d noAddUnitClauses multipleDatabases withEM noPrior priorMean= priorStdDev= dNumIter="
    " gMaxIter= dMaxSec= dMaxMin= dMaxHour= seed=",
    ignored=f"{_TUNING} m a ms p simtp hard= maxSteps= maxSeconds= infer= periodic queryEvidence dLearningRate="
    " dMomentum= dNoPW dVP dNewton dCG cgLambda= cgMaxLambda= cgMinLLChange= cgNoPrecond dInitWithLogOdds"
    " dMwsMaxSubsequentSteps= gConvThresh= gNoEqualPredWt=",
    refused="l= cw= ow=",
)


class Flags:
    def __init__(self, words: Sequence[str], vocabulary: Vocabulary) -> None:
        self._values: dict[str, str] = {}
        used, ignored, refused = (_names(each) for each in (vocabulary.used, vocabulary.ignored, vocabulary.refused))
        known = used | ignored
        left = list(words)
        while left:
            word = left.pop(0)
            name = word[1:] if word.startswith("-") else None
            if name in refused:
                raise MostlyError(f"Alchemy's flag {word} is not supported", remedy="Leave it out.")
            if name not in known:
                hint = did_you_mean(word, [f"-{each}" for each in known]) if name else ""
                remedy = "--help lists the flags. Separate the items of a list by commas, without spaces."
                raise MostlyError(f"{word} is not one of this command's flags{hint}", remedy=remedy)
            if known[name] and (not left or (left[0].startswith("-") and left[0][1:] in known and name != "infer")):
                if name not in ignored:
                    raise MostlyError(f"{word} needs a value", remedy="Put one after it.")
                left.insert(0, "")
            takes = known[name] or (name in ignored and left[:1] and left[0] in _TRUTHS)
            value = left.pop(0) if takes else ""
            if self._values.setdefault(name, value) != value:
                raise MostlyError(f"{word} is given twice", remedy="Separate several files or names by commas.")
        if idle := [f"-{name}" for name in self._values if name in ignored]:
            warn(f"ignoring {', '.join(idle)}: such flags tune Alchemy's own algorithms, and mean nothing here")

    def warn_of_idle(self, names: Sequence[str], beside: str) -> None:
        """Of those among `names` that were given, although the flag `beside` leaves them no effect."""
        if idle := [f"-{name}" for name in names if name in self._values]:
            warn(f"ignoring {', '.join(idle)}: with -{beside} there is no use for it")

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def text(self, name: str, what: str) -> str:
        if not self._values.get(name):
            raise MostlyError(f"-{name} is missing", remedy=f"Give {what} with -{name}.")
        return self._values[name]

    def items(self, name: str, required: str | None = None) -> list[str]:
        text = self.text(name, required) if required else self._values.get(name, "")
        return [item for item in text.split(",") if item]

    def number(self, name: str) -> float | None:
        if name not in self._values:
            return None
        try:
            if math.isfinite(value := float(self._values[name])):
                return value
        except ValueError:
            pass
        raise MostlyError(f"-{name} cannot be {self._values[name]}", remedy="Give a number.")

    def limit(self, name: str) -> float | None:
        """As in Alchemy, a negative number leaves it unset."""
        value = self.number(name)
        return None if value is None or value < 0 else value

    def count(self, name: str) -> int | None:
        value = self.limit(name)
        if value is not None and not value.is_integer():
            raise MostlyError(f"-{name} cannot be {self._values[name]}", remedy="Give a whole number.")
        return None if value is None else int(value)

    def one_of(self, names: Sequence[str], default: str) -> str:
        given = [name for name in names if name in self._values]
        if len(given) > 1:
            raise MostlyError(f"-{given[0]} and -{given[1]} ask for different methods", remedy="Give one of them.")
        return given[0] if given else default


def _names(text: str) -> dict[str, bool]:
    return {word.removesuffix("="): word.endswith("=") for word in text.split()}
