"""neurotag label."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, count, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotag.annotators.file_names import holds_rules
from neurotag.cli.arguments import loaded_tagger, output_path, required
from neurotag.cli.folders import input_files
from neurotag.cli.serve import server_token
from neurotag.config.label_schema import LabelConfig
from neurotag.config.span_types import read_types
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError, require_package
from neurotag.inference.tagger import Tagger
from neurotag.labelling.answers import AnswerFile
from neurotag.labelling.hints import Hinter
from neurotag.labelling.learners import ActiveLearner, LabelChecker
from neurotag.labelling.other_fields import OtherFields
from neurotag.labelling.passages import Passage, Pool, read_passages, unlabelled
from neurotag.labelling.worker import Worker
from neurotag.system.locks import locked_file
from neurotag.system.terminal import plural, quoted, shell_word
from neurotag.tags.schemes import OUTSIDE
from neurotag.text.rules import NEWEST_RULES
from neurotag.text.segmenter import Segmenter

if TYPE_CHECKING:
    from neurotag.labelling.session import Session

log = logging.getLogger(__name__)

_SAMPLE = 2_000  # sentences, which show whether the input has labels
_READING_SECONDS = 4  # after the start, until which a fault in the input ends the command
_RANKING_SECONDS = 12  # after the start, until which a check waits for the model's first ranking
_SWITCH_SECONDS = 0.001  # so that a request is not kept waiting by the thread that reads


def main(config: LabelConfig) -> None:
    """Serve the labelling page until the process is stopped."""
    started, token = time.monotonic(), server_token("label")
    require_package("torch", "neurotag label")
    from neurotag.deploy.server.listen import listen
    from neurotag.labelling.app import build_app
    from neurotag.labelling.session import Policy, Session

    if config.order not in ("model", "random"):
        raise NeurotagError(f"order={config.order} is not one of model, random.")
    inputs, options, output = _files(config)
    segmenter = Segmenter(rules=NEWEST_RULES.with_abbreviations(config.abbreviations))
    with ExitStack() as stack:
        stack.enter_context(locked_file(output))
        worker = Worker(config.seed, config.threads)  # it imports torch while the input is read
        stack.callback(worker.stop)
        file = AnswerFile(output, segmenter)
        passages, is_checking = _opened(config, inputs, options, segmenter)
        tagger = _hinting_tagger(config, stack)
        types = _types(config, tagger, is_checking)
        hinter = None
        if tagger is not None:
            hinter = Hinter(tagger, types, is_quick=holds_rules(tagger.engine.model.path))
            stack.callback(hinter.close)

        pool = Pool(None if is_checking else config.pool, config.seed)
        kind = LabelChecker if is_checking else ActiveLearner
        learner = kind(worker, config.model.transformer, pool, file)
        policy = Policy(is_checking, config.order == "model", config.score_every)
        if is_checking:
            ranked_by = started + _RANKING_SECONDS if policy.is_ranked else 0
            policy = replace(policy, score_every=0, ranked_by=ranked_by)
        session = Session(pool, file, types, learner, policy, hinter)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        reader = _start_reading(session, passages, until=started + _READING_SECONDS)
        learner.start()

        def train_command() -> str:
            return _train_command(output, learner.transformer)

        def say_farewell() -> None:
            if is_checking and pool.is_filling:
                log.info(f"Copying the rest of the input to {output}.")
                reader.join()
            session.close()
            if file.answers:
                answers = plural(len(file.answers), "answer")
                log.info(f"{output} holds {answers}. Train on it with:\n  {train_command()}")

        stack.callback(say_farewell)
        so_far = f", which has {len(file.answers):,} already" if file.answers else ""
        goal = "The corrected copy and its answers go" if is_checking else "Answers go"
        log.info(f"{goal} to {output}{so_far}. At any time, train with:\n  {train_command()}")
        if config.model.transformer is None and not is_checking:
            log.info(
                "A linear model learns from your answers. A transformer needs far fewer: add, for "
                "English, model.transformer=hf:FacebookAI/roberta-base."
            )
        log.info("Open the address below in a browser. Ctrl-C stops, and loses nothing.")
        listen(build_app(session, train_command, token), "127.0.0.1", config.port, bool(token))


def _files(config: LabelConfig) -> tuple[list[Any], ReadOptions, Path]:
    """Give the inputs, how to read them, and the output."""
    inputs, are_texts = input_files(required(config.input, "input", "FILE"), None)
    if STDIN in inputs:
        raise NeurotagError("Standard input could not be read again to carry on. Name a file.")
    output = output_path(config.output, "output", inputs)
    if output is None or output.suffix != ".jsonl":
        raise NeurotagError(f"output={config.output} must name a file that ends in .jsonl.")
    if Path(str(config.input)).resolve() in output.resolve().parents:
        raise NeurotagError(f"output={output} lies in the input's folder. Name a file outside it.")
    tags = Tags.IGNORED if config.check is False else Tags.OPTIONAL
    options = ReadOptions.of(vars(config.data), tags=tags)
    if are_texts and options.format is None and not config.check:
        options.format = "text"
    return inputs, options, output


def _hinting_tagger(config: LabelConfig, stack: ExitStack) -> Tagger | None:
    """Load `checkpoint` with any `rules` over it, or else the rules alone."""
    if not config.checkpoint:
        config = replace(config, checkpoint=config.rules, rules=None)
    return stack.enter_context(loaded_tagger(config, None))[0] if config.checkpoint else None


def _types(config: LabelConfig, tagger: Tagger | None, is_checking: bool) -> dict[str, str]:
    """Give each type with its description. Unless they are set, they are those of the tagger."""
    found = []
    if tagger is not None:
        info = tagger.engine.info
        classes = info.spec.tasks[info.span_task("neurotag label")].tagset.classes
        found = [name for name in classes if name is not None]
    if config.types is None and (found or is_checking):
        return dict.fromkeys(found, "")
    types = read_types(config.types)
    if OUTSIDE in types:
        raise NeurotagError("O is the tag of words in no span. Give the type another name.")
    if left_out := [name for name in found if name not in types]:
        log.warning(f"Spans of {quoted(left_out, 200)} are not suggested, since types lacks them.")
    return types


def _opened(
    config: LabelConfig, inputs: list[Any], options: ReadOptions, segmenter: Segmenter
) -> tuple[Iterator[Passage], bool]:
    """Give all the passages, and whether they have labels to check."""
    others = OtherFields()
    passages = read_passages(inputs, options, segmenter, others)
    first = list(islice(passages, _SAMPLE))
    if not first:
        raise NeurotagError(f"{config.input} holds no sentences. Check that it is the right file.")
    if any(passage.given for passage in first):
        log.info("The input has labels, which will be checked. check=false ignores them.")
    elif not config.check:
        return map(_without_labels, chain(first, passages)), False
    return _to_check(chain(first, passages), others), True


def _to_check(passages: Iterator[Passage], others: OtherFields) -> Iterator[Passage]:
    for passage in passages:
        if passage.given is None:
            raise NeurotagError(f"{passage.place} has no labels to check. Set check=false.")
        yield passage
    others.report()


def _without_labels(passage: Passage) -> Passage:
    if passage.given:
        raise NeurotagError(
            f"{passage.place} has labels, though the first {_SAMPLE:,} sentences have none. Set "
            "check=true to check them, or check=false to ignore them."
        )
    return unlabelled(passage)


def _start_reading(
    session: "Session", passages: Iterator[Passage], until: float
) -> threading.Thread:
    """Read in the background. A fault that is found soon is raised, and a later one is shown."""
    faults: list[NeurotagError] = []
    is_late = threading.Event()

    def read() -> None:
        try:
            session.read(passages)
        except NeurotagError as error:
            faults.append(error)
            if is_late.is_set():
                session.report(f"Not all of the input could be taken in. {error}")

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    reader.join(max(until - time.monotonic(), 1))
    is_late.set()
    if faults:
        raise faults[0]
    return reader


def _train_command(output: Path, transformer: str | None) -> str:
    settings = [f"data.train={output}"]
    if transformer:
        settings += ["model=frozen_transformer", f"model.transformer={transformer}"]
    folders = (f"runs/{output.stem}{f'-{n}' if n > 1 else ''}" for n in count(1))
    settings.append(f"output_dir={next(name for name in folders if not Path(name).exists())}")
    return " ".join(["neurotag train", *map(shell_word, settings)])
