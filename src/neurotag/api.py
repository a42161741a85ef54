"""What the commands `train`, `evaluate` and `score` do, as functions.

Each imports what it needs when it is called: `score` waits for no torch, and `evaluate` for no
Lightning.
"""

import os
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotag.config.nested import flatten
from neurotag.config.request import Request
from neurotag.data.options import Column
from neurotag.data.presets import SPLITS, DataSettings
from neurotag.errors import NeurotagError
from neurotag.system.terminal import messages_shown, plural

if TYPE_CHECKING:
    from neurotag.inference.tagger import Tagger


def train(
    *overrides: str, train: Any = None, dev: Any = None, test: Any = None, **settings: Any
) -> "Tagger":
    """Train a tagger, as `neurotag train` does.

    Args:
        overrides: Settings as on the command line, such as "model/char=rnn".
        train: The training data. It is anything that `neurotag.read` takes, such as a path, a
            Dataset, or a list of Sentence objects or (tokens, tags) pairs.
        dev: The data that chooses the best epoch. By default a part of `train` is held out.
        test: The data to score at the end, if any.
        settings: More settings as values, such as model="hmm" or trainer={"max_epochs": 3}.

    Returns:
        The tagger of the best checkpoint, on the device that it trained on.

    Examples:
        >>> sentences = [(["Maria", "sings"], ["B-PER", "O"]), (["It", "rains"], ["O", "O"])] * 10
        >>> tagger = neurotag.train(train=sentences, model="hmm", output_dir="runs/small")
        >>> tagger.predict([["Maria", "rains"]])[0].tags
        ['B-PER', 'O']
    """
    from neurotag.config.compose import is_group
    from neurotag.training import run
    from neurotag.training.settings.resolve import resolve

    for override in overrides:
        if not isinstance(override, str):
            raise NeurotagError(
                f"Pass data by name, as in train(train=…), not a bare {type(override).__name__}."
            )
    given = dict(flatten(settings))
    for name, source in zip(SPLITS, (train, dev, test), strict=True):
        if source is not None:
            given[f"data.{name}"] = source
    choices, values = list(overrides), {}
    for key, value in given.items():
        group = key.replace(".", "/")
        if isinstance(value, str) and is_group(group):
            choices.append(f"{group}={value}")
        else:
            values[key] = _without_path_objects(value)
    with messages_shown():
        result = run.train(*resolve(Request(choices, values)))
        if result is None:  # another process of a distributed run holds the files
            raise SystemExit(0)
        result.repeat_caveats()
    return result.tagger


def evaluate(
    checkpoint_or_tagger: "str | os.PathLike[str] | Tagger | None" = None,
    data: Any = None,
    *,
    checkpoint: "str | os.PathLike[str] | Tagger | None" = None,
    test: Any = None,
    against: "str | os.PathLike[str] | Tagger | None" = None,
    strict: bool = False,
    report: str | os.PathLike[str] | None = None,
    trust_code: bool = False,
    rules: str | os.PathLike[str] | None = None,
    threshold: float | None = None,
    recall: float | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Score a tagger on labelled data, as `neurotag evaluate` does.

    Args:
        checkpoint_or_tagger: A tagger, a checkpoint file or a run folder.
        data: Anything that `neurotag.read` takes.
        checkpoint: The first argument, under the name that the command gives it.
        test: The second argument, under the name that the command gives it, `data.test`.
        against: A second tagger, checkpoint file or run folder, to compare the first with.
        strict: Whether ill-formed spans are left out, and not repaired.
        report: Where to write the HTML report, if anywhere.
        trust_code: Whether a checkpoint may hold parts that are not neurotag's own.
        rules: As for `neurotag.load`.
        threshold: As for `neurotag.load`.
        recall: As for `neurotag.load`.
        reading: The `data.*` settings, such as label="xpos". By default they are the model's.

    Returns:
        The metrics that the command writes as JSON. docs/scoring.md lists the fields.

    Examples:
        >>> metrics = neurotag.evaluate("runs/mine", "test.conll")
        >>> metrics["sentences"], metrics["f1"]
        (2, 1.0)
    """
    from neurotag.evaluation.against import compare_models
    from neurotag.evaluation.scoring import Evaluation, evaluate_tagger
    from neurotag.inference.tagger import tagger_of

    settings = _data_settings("evaluate", reading)
    model = _given_once("model", checkpoint_or_tagger, checkpoint)
    data = _without_path_objects(_given_once("data", data, test))
    tagger = tagger_of(
        model, trust_code=trust_code, rules=rules, threshold=threshold, recall=recall
    )
    title = f"{tagger.engine.path} on {_name_of(data)}"
    page = None if report is None else Path(report)
    if against is not None:
        taggers = tagger, tagger_of(against, trust_code=trust_code)
        data = list(data) if isinstance(data, Iterator) else data  # it is read once for each
        first, second = (Evaluation(each, data, settings, strict) for each in taggers)
        return compare_models(first, second, page, title)
    return evaluate_tagger(tagger, data, settings, strict, page, title)


def score(
    gold: Any,
    predicted: Any,
    *,
    against: Any = None,
    strict: bool = False,
    predicted_label: Column | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Score predicted tags against gold ones, as `neurotag score` does.

    Args:
        gold: Anything that `neurotag.read` takes.
        predicted: The same sentences with predicted tags, or the same text with spans by offsets.
            Against a treebank that records its raw text, it may have other sentences and words.
            It may also be a list of a tagger's predictions, or of each sentence's tags.
        against: A second prediction, to test the first against.
        strict: Whether ill-formed spans are left out, and not repaired.
        predicted_label: The tag column of the predictions, if it is not the usual one.
        reading: The `data.*` settings of the gold data, such as label="xpos".

    Returns:
        The metrics that the command writes as JSON. docs/scoring.md lists the fields.

    Examples:
        >>> gold = [(["Maria", "left", "Lima"], ["B-PER", "O", "B-LOC"])]
        >>> metrics = neurotag.score(gold, [["B-PER", "O", "O"]])
        >>> metrics["precision"], metrics["recall"]
        (1.0, 0.5)
    """
    from neurotag.evaluation.predicted_files import score_predictions

    predictions = [predicted] if against is None else [predicted, against]
    sources = [_without_path_objects(source) for source in predictions]
    settings = _data_settings("score", reading)
    return score_predictions(gold, sources, settings, predicted_label, strict)


def _given_once(what: str, by_place: Any, by_name: Any) -> Any:
    """Give an argument of `evaluate` that has two names."""
    if (by_place is None) == (by_name is None):
        raise NeurotagError(
            f'evaluate() needs its {what} once, as in evaluate(checkpoint="RUN", data="FILE").'
        )
    return by_name if by_place is None else by_place


def _data_settings(function: str, reading: dict[str, Any]) -> DataSettings:
    known = [field.name for field in fields(DataSettings) if field.name not in (*SPLITS, "preset")]
    for name in reading:
        if name not in known:
            raise NeurotagError(f"{function}() has no option {name}. It has {', '.join(known)}.")
    return DataSettings(**reading)


def _name_of(data: Any) -> str:
    """Say in a few words which file, or files, the data came from."""
    if isinstance(data, str):
        return data
    if not isinstance(data, list | tuple) or not data or not isinstance(data[0], str):
        return "data passed from Python"
    if len(data) == 1:
        return data[0]
    return f"{data[0]} and {plural(len(data) - 1, 'more file')}"


def _without_path_objects(value: Any) -> Any:
    """Give a path, or a list of paths, as strings. Any other value stays as it is."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple) and value and isinstance(value[0], os.PathLike):
        return [os.fspath(path) for path in value]
    return value
