"""Open what `llm:MODEL` names, so that it works wherever a tagger does."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from neurotag.annotators.llm.finder import LanguageModel
from neurotag.annotators.llm.prompt import Prompt
from neurotag.checkpoints.finding import LLM_PREFIX
from neurotag.config.schema import LlmConfig
from neurotag.config.span_types import read_types
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.reading.sentences import read_labelled
from neurotag.errors import NeurotagError
from neurotag.inference.engine import Engine
from neurotag.inference.finder_engine import FinderEngine
from neurotag.inference.given_spans import token_ranges, written
from neurotag.system.terminal import quoted
from neurotag.text.dividing import to_sentences
from neurotag.text.document import CharSpan, Document
from neurotag.text.offsets import by_characters
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import ONLY_TASK


def open_language_model(
    name: str, types: Any, config: LlmConfig
) -> tuple[FinderEngine, LanguageModel]:
    """Give the engine for a name such as llm:MODEL, and the model in it. Nothing is sent yet."""
    if not (model := name.removeprefix(LLM_PREFIX)):
        raise NeurotagError(f"{name} names no model. Add the name that its server has for it.")
    finder = LanguageModel(model, prompt_for(types, config), config)
    return FinderEngine.alone(finder, Path(name)), finder


def language_model_of(engine: Engine) -> LanguageModel | None:
    """Give the language model under any rules, or None if the engine has none."""
    if not isinstance(engine, FinderEngine):
        return None
    if isinstance(engine.finder, LanguageModel):
        return engine.finder
    return language_model_of(engine.inner)


def prompt_for(types: Any, config: LlmConfig) -> Prompt:
    """Give the prompt that the settings `types` and `llm` describe."""
    described = read_types(types)
    examples = [] if config.examples is None else list(_examples(config.examples, described))
    if config.examples is not None and not any(example.spans for example in examples):
        raise NeurotagError(
            f"llm.examples has no span of the types {quoted(list(described), 120)}. Spell them in "
            "types as the examples do."
        )
    return Prompt(described, examples, config.shots)


def _examples(source: Any, types: Collection[str]) -> Iterator[Document]:
    """Yield each sentence that is labelled throughout, with its spans of these types."""
    segmenter, options = Segmenter(), ReadOptions(tags=Tags.REQUIRED, trained_label="NER")
    for sentence in read_labelled(
        source, options, lambda each: to_sentences(each, segmenter, False)
    ):
        if sentence.tags and all(isinstance(tag, str) for tag in sentence.tags):
            text, start = written(sentence)
            tokens = [(a - start, b - start) for a, b in token_ranges(sentence)]
            found = (by_characters(span, tokens) for span in sentence.spans if span.type in types)
            spans = [
                CharSpan(s.type, s.start_char, s.end_char, text[s.start_char : s.end_char])
                for s in found
            ]
            yield Document(text, tasks={ONLY_TASK: spans})
