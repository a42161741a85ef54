"""Write a model card: as the Hub's Markdown with its metadata, or as text for a terminal."""

import re
from typing import Any, NamedTuple

import yaml

from neurotag.checkpoints.card import SCORES, Card, Scores
from neurotag.checkpoints.info import ModelInfo
from neurotag.system.hub_models import HUB_PREFIX
from neurotag.system.terminal import percent, plain, shell_word, table
from neurotag.text.sentence import ONLY_TASK

CARD_START = "---\nlibrary_name: neurotag\n"  # by which a run tells its card from a user's README
_MOST_TAGS = 60
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_LABELS = {"f1": "F1"}


class _Code(NamedTuple):
    language: str
    text: str


Rows = list[list[object]]
Block = str | Rows | _Code


def as_markdown(card: Card, info: ModelInfo, title: str, file: str, trust_code: bool) -> str:
    """Give the README.md of a model's folder on the Hub. `file` is the model's name in there."""
    metadata = yaml.safe_dump(_metadata(card, title), sort_keys=False, allow_unicode=True)
    parts = [f"{CARD_START}{metadata}---", f"# {_escaped(title)}"]
    for heading, blocks in _sections(card, info, file, trust_code).items():
        parts += [f"## {heading}", *map(_markdown, blocks)]
    return "\n\n".join(parts) + "\n"


def as_text(card: Card, info: ModelInfo, file: str, trust_code: bool) -> str:
    """Give the same sections for a terminal."""
    parts = []
    for heading, blocks in _sections(card, info, file, trust_code).items():
        parts.append(f"{heading}\n{'-' * len(heading)}\n" + "\n\n".join(map(_text, blocks)))
    return "\n\n".join(parts)


def _text(block: Block) -> str:
    if isinstance(block, _Code):
        return "\n".join(f"    {line}" for line in block.text.splitlines() if line)
    return plain(block) if isinstance(block, str) else table(block)


def _markdown(block: Block) -> str:
    if isinstance(block, _Code):
        return f"```{block.language}\n{block.text}\n```"
    if isinstance(block, str):
        return _escaped(block)
    rows = [[_escaped(f"{c:,}" if type(c) is int else str(c)) for c in row] for row in block]
    rows.insert(1, ["---"] * len(rows[0]))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _escaped(text: str) -> str:
    return _MARKUP.sub(lambda match: f"\\{match[0]}", plain(text))


def _sections(card: Card, info: ModelInfo, file: str, trust_code: bool) -> dict[str, list[Block]]:
    unknown = ["This file does not record that."]
    data: Rows = [[d.split, d.name, d.sentences or "", d.tokens or ""] for d in card.data]
    return {
        "Model": _origin(card),
        "Data": [[["split", "data", "sentences", "tokens"], *data]] if data else [*unknown],
        "Types": _types(info),
        "Scores": _scores(card, info) or [*unknown],
        "Speed": _speed(card) or [*unknown],
        "How to load it": _loading(info, file, trust_code),
    }


def _origin(card: Card) -> list[Block]:
    model = f"A {card.model} tagger" if card.model else "A tagger"
    lines = [f"{model}, trained with neurotag {card.version}." if card.version else f"{model}."]
    for source in card.pretrained:
        name, _, commit = source.partition("@") if _hub_id(source) else (source, "", "")
        lines.append(
            f"It is built on the encoder {name}{f', at commit {commit}' if commit else ''}."
        )
    if card.started_from:
        lines.append(f"It was fine-tuned from {card.started_from}.")
    if card.teachers:
        lines.append(f"It learned from text that was labelled by {' and '.join(card.teachers)}.")
    return [" ".join(lines)]


def _types(info: ModelInfo) -> list[Block]:
    lines: list[Block] = []
    for name, task in info.spec.tasks.items():
        kinds = sorted(str(kind) for kind in task.tagset.classes if kind is not None)
        listed = ", ".join(kind or "(span)" for kind in kinds[:_MOST_TAGS])
        if len(kinds) > _MOST_TAGS:
            listed += f" and {len(kinds) - _MOST_TAGS:,} more"
        what = "Spans" if task.tagset.scheme else "A tag for each token"
        line = f"{what}: {listed}" if task.has_tagset else "A lemma for each token"
        lines.append(line if name == ONLY_TASK else f"Task {name}. {line}")
    return lines


def _scores(card: Card, info: ModelInfo) -> list[Block]:
    if not card.scores:
        return []
    names = [name for name in SCORES if any(name in each.overall for each in card.scores)]
    rows: Rows = [["%", *(_LABELS.get(name, name) for name in names)]]
    for each in card.scores:
        figures = (percent(each.overall[name]) if name in each.overall else "" for name in names)
        rows.append([_subject(each), *figures])
    notes = ["Test is the fair measure, since dev was used in training."]
    if all(each.split != "test" for each in card.scores):
        notes = ["There was no test data, and dev's scores may flatter the model."]
    if any(each.split == "agreement" for each in card.scores):
        notes.append("Agreement is with the teacher's labels, and not with gold ones.")
    if info.spec.main_task.induced:
        notes.append("Accuracy is many-to-one: each state counts as its commonest tag.")
    blocks: list[Block] = [rows, " ".join(notes)]
    best_evidence = sorted(card.scores, key=lambda each: each.split == "test")
    for each in {each.task: each for each in best_evidence if each.per_type}.values():
        by_type: Rows = [
            [kind or "(span)", *(percent(own[name]) for name in SCORES[:3]), own["gold"]]
            for kind, own in each.per_type.items()
        ]
        blocks.append([[_subject(each), "precision", "recall", "F1", "spans"], *by_type])
    return blocks


def _subject(scores: Scores) -> str:
    return scores.split if scores.task == ONLY_TASK else f"{scores.split} {scores.task}"


def _speed(card: Card) -> list[Block]:
    if card.speed is None:
        return []
    return [
        f"About {card.speed.tokens_per_second:,} tokens a second on {card.speed.device}, timed "
        f"once on {card.speed.tokens:,} tokens at the end of the run."
    ]


def _loading(info: ModelInfo, file: str, trust_code: bool) -> list[Block]:
    keyword, setting = (", trust_code=True", " trust_code=true") if trust_code else ("", "")
    use = 'print(tagger.annotate("Some text to tag.").spans)'
    if info.reading.feature_count or info.reading.vector_width:
        use = (
            'print(tagger.predict(neurotag.read("FILE")))  # with the columns that it learned from'
        )
    elif not info.spec.main_task.tagset.scheme:
        use = 'print(tagger.annotate("Some text to tag.").sentences)'
    return [
        _Code("python", f"import neurotag\n\ntagger = neurotag.load({file!r}{keyword})\n{use}"),
        _Code("bash", f"neurotag predict {shell_word(f'checkpoint={file}')}{setting} input=FILE"),
    ]


def _hub_id(name: str) -> str | None:
    """Give the OWNER/NAME of a name such as hf:OWNER/NAME@COMMIT, or None of any other."""
    return name.removeprefix(HUB_PREFIX).partition("@")[0] if name.startswith(HUB_PREFIX) else None


def _metadata(card: Card, title: str) -> dict[str, Any]:
    """Give the Hub's fields. The language and the licence are for the model's owner to add."""
    metadata: dict[str, Any] = {"pipeline_tag": "token-classification", "tags": ["neurotag"]}
    if bases := list(filter(None, map(_hub_id, card.pretrained))):
        metadata["base_model"] = bases[0]
    if datasets := list(dict.fromkeys(filter(None, (_hub_id(each.name) for each in card.data)))):
        metadata["datasets"] = datasets
    names = {each.split: _hub_id(each.name) or each.name for each in card.data}
    results = [
        {
            "task": {"type": "token-classification"}
            | ({} if each.task == ONLY_TASK else {"name": each.task}),
            "dataset": dict.fromkeys(("name", "type"), names[each.split]) | {"split": each.split},
            "metrics": [{"type": name, "value": value} for name, value in each.overall.items()],
        }
        for each in card.scores
        if each.split != "agreement"
    ]
    return metadata | ({"model-index": [{"name": title, "results": results}]} if results else {})
