"""Where `checkpoint=` may name what is no network, and where rules or a threshold join a model."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotag.annotators.file_names import holds_rules
from neurotag.errors import NeurotagError
from neurotag.inference.engine import Engine
from neurotag.inference.finder_engine import FinderEngine
from neurotag.inference.recall import threshold_for
from neurotag.inference.threshold_engine import ThresholdEngine
from neurotag.system.terminal import quoted

if TYPE_CHECKING:
    from neurotag.annotators.rules import RuleSet

FilePath = str | os.PathLike[str]


def engine_without_network(path: Path) -> Engine | None:
    """Open what a checkpoint's path stands for, or give None if that is a trained model."""
    if not holds_rules(path):
        return None
    rules = _read_rules(path)
    if not rules.add:
        raise NeurotagError(
            f"{path} has no rule under add:, so alone it would find nothing. Name a model as "
            f"checkpoint=, and set rules={path}."
        )
    return FinderEngine.alone(rules, path)


@dataclass(frozen=True)
class Revision:
    """What is done to a model's spans: first the threshold, and then each set of rules."""

    threshold: float | None
    rules: "list[RuleSet]"

    @classmethod
    def of(
        cls, engine: Engine, rules: FilePath | None, threshold: float | None, recall: float | None
    ) -> "Revision":
        """Settle the arguments of `neurotag.load`. An exported model's own rules stay."""
        if threshold is not None and recall is not None:
            raise NeurotagError("Give threshold= or recall=, not both. A recall sets a threshold.")
        for key, value in {"threshold": threshold, "recall": recall}.items():
            if value is None:
                continue
            if not (isinstance(value, float) and 0 < value < 1):
                raise NeurotagError(f"{key} is {quoted(value)}, but must be above 0 and below 1.")
            engine.info.span_task(f"{key}=")
            if not engine.has_span_scores:
                raise NeurotagError(
                    f"{key}= needs the probabilities of all spans, and {engine.path} gives none. "
                    "Name a checkpoint, or a chain model that this release has exported."
                )
        stored = cls.from_plain(engine.stored_revision)
        threshold = threshold_for(recall, engine) if recall else threshold or stored.threshold
        return cls(threshold, stored.rules + ([] if rules is None else [_read_rules(rules)]))

    def over(self, engine: Engine) -> Engine:
        """Give the engine whose predictions are those of `engine`, so revised."""
        if self.threshold is not None:
            engine = ThresholdEngine(engine, self.threshold)
        for rules in self.rules:
            known = engine.info.spec.tasks[engine.info.span_task("rules=")].tagset.classes
            rules.warn_of_unknown_types([kind for kind in known if kind is not None])
            engine = FinderEngine(engine, rules)
        return engine

    def to_plain(self) -> dict[str, Any] | None:
        """Give the form that an exported model holds, or None if nothing is revised."""
        if self.threshold is None and not self.rules:
            return None
        return {"threshold": self.threshold, "rules": [rules.to_plain() for rules in self.rules]}

    @classmethod
    def from_plain(cls, plain: dict[str, Any] | None) -> "Revision":
        """Undo `to_plain`."""
        if plain is None:
            return cls(None, [])
        from neurotag.annotators.rules import RuleSet

        return cls(plain["threshold"], list(map(RuleSet.from_plain, plain["rules"])))


def _read_rules(name: FilePath) -> "RuleSet":
    from neurotag.annotators.rule_files import read_rules  # a model alone needs none of its imports

    return read_rules(name)
