"""What a model has learned of segmentation, and its form in a checkpoint or an exported model."""

import json
import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass, fields
from typing import Any, Self

from neurotag.errors import NeurotagError
from neurotag.text.learned.affixes import LearnedAffixes
from neurotag.text.learned.cuts import LearnedCuts
from neurotag.text.learned.ends import LearnedEnds
from neurotag.text.learned.joins import LearnedJoins
from neurotag.text.learned.multiwords import LearnedMultiwords
from neurotag.text.rules import FIRST_RULES, NEWEST_RULES, NEWEST_VERSION, Rules
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence_ends import find_ends
from neurotag.text.tokenizer import tokenize

_CLASSES = {
    "ends": LearnedEnds,
    "cuts": LearnedCuts,
    "joins": LearnedJoins,
    "multiwords": LearnedMultiwords,
    "affixes": LearnedAffixes,
    "rules": Rules,
}
_DESCRIPTIONS = {
    "ends": "sentence ends",
    "cuts": "token boundaries",
    "joins": "tokens with spaces",
    "multiwords": "multiword tokens",
    "affixes": "affixes",
}


@dataclass(frozen=True)
class LearnedSteps:
    """The steps of segmentation that were learned. The rules stand in for any that is None."""

    ends: LearnedEnds | None = None
    cuts: LearnedCuts | None = None
    joins: LearnedJoins | None = None
    multiwords: LearnedMultiwords | None = None
    affixes: LearnedAffixes | None = None
    rules: Rules = NEWEST_RULES

    def segmenter(self) -> Segmenter:
        """Give the segmenter that takes these steps."""
        ends, tokens = self.ends or find_ends, self.cuts.tokenize if self.cuts else tokenize
        return Segmenter(ends, tokens, self.multiwords, self.affixes, self.rules, self.joins)

    def describe(self) -> str:
        """List the steps that were learned, for a message."""
        names = [said for name, said in _DESCRIPTIONS.items() if getattr(self, name) is not None]
        if self.ends is None and (self.rules.abbreviations or self.rules.non_breaking):
            names.append("abbreviations")
        if self.rules.words or self.rules.inside or self.rules.apart:
            names.append("marks inside words")
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

    def pack(self) -> str:
        """Give the arguments of the rules and of each step as JSON, compressed and in Base64."""
        plain = {
            name: {field.name: getattr(step, field.name) for field in fields(step) if field.init}
            for name in _CLASSES
            if (step := getattr(self, name)) is not None
        }
        text = json.dumps(plain, default=sorted, sort_keys=True, separators=(",", ":"))
        return b64encode(zlib.compress(text.encode())).decode()

    @classmethod
    def unpack(cls, packed: str | None) -> Self:
        """Give the steps that `pack` wrote. A model that names no rules has the first ones."""
        try:
            plain = json.loads(zlib.decompress(b64decode(packed))) if packed else {}
        except (ValueError, zlib.error):
            raise NeurotagError("The model's segmenter is damaged. Copy the file again.") from None
        if plain.get("rules", {}).get("version", 0) > NEWEST_VERSION:
            raise NeurotagError("The model divides raw text by newer rules. Upgrade neurotag.")
        steps: dict[str, Any] = {"rules": FIRST_RULES}
        for name, arguments in plain.items():
            sets = {key: frozenset(v) for key, v in arguments.items() if isinstance(v, list)}
            steps[name] = _CLASSES[name](**arguments | sets)
        return cls(**steps)
