"""neurotag train, for one run or a sweep."""

import logging
import re
import shlex
from functools import partial
from pathlib import Path

from neurotag.checkpoint import BEST
from neurotag.config.compose import settings_for
from neurotag.evaluation.counts import headline
from neurotag.evaluation.reports.summary import LABELS, side_by_side
from neurotag.inference.description import state_words
from neurotag.model import WordClasses
from neurotag.terminal import percent, plain_lines, table
from neurotag.training import launch
from neurotag.training.fine_tuning import with_inherited_model
from neurotag.training.run import Result, check, run
from neurotag.training.run_folder import METRICS, new_folder

log = logging.getLogger(__name__)


def main(jobs: list[tuple[list[str], list[str]]], config_dir: str | None) -> None:
    """Each job is its overrides, and those among them that tell it from the others."""
    if not launch.writes_files():
        logging.getLogger("neurotag").setLevel(logging.ERROR)
    compose = partial(settings_for, "train", config_dir=config_dir)
    runs = [with_inherited_model(overrides, compose) for overrides, _ in jobs]
    if len(runs) == 1:
        if result := run(runs[0]):
            print(_summary(result))
        return
    parent = Path(runs[0]["output_dir"] or new_folder(Path("runs"), "sweep"))
    names = [" ".join(varied) for _, varied in jobs]
    for number, (settings, name) in enumerate(zip(runs, names, strict=True)):
        settings["output_dir"] = str(
            parent / f"{number}-{re.sub(r'[^A-Za-z0-9_.=-]+', '-', name)[:100]}"
        )
        check(settings)
    rows: list[list[object]] = [["run", "score", "dev", "test", "seconds", "MB", "folder"]]
    for number, (settings, name) in enumerate(zip(runs, names, strict=True), 1):
        log.info(f"Run {number} of {len(runs)}: {name}")
        if result := run(settings):
            rows.append([name, *_comparison_row(result)])
    if rows[1:]:
        print(
            f"{table(rows)}\n\nWatch:  tensorboard --logdir {plain_lines(shlex.quote(str(parent)))}"
        )


def _comparison_row(result: Result) -> list[object]:
    metrics, score = result.metrics, headline(result.metrics["dev"])
    scores = [
        percent(metrics[split][score]) if split in metrics else "-" for split in ("dev", "test")
    ]
    size = (result.folder / BEST).stat().st_size / 1e6
    return [LABELS[score], *scores, f"{metrics['seconds']:.1f}", f"{size:.1f}", result.folder]


def _summary(result: Result) -> str:
    folder, metrics, network = result.folder, result.metrics, result.tagger._network
    scored = {
        name: metrics[name] for name in ("dev", "test") if metrics.get(name, {}).get("tokens")
    }
    parts = [side_by_side(scored)] if scored else []
    if network.scorers and isinstance(network.scorers[0], WordClasses):
        parts.append(state_words(network.scorers[0], result.tagger._tagset, 10))
    checkpoint = shlex.quote(f"checkpoint={folder}")
    targets = result.tagger._checkpoint.targets
    own_code = " trust_code=true" * any(not name.startswith("neurotag.") for name in targets)
    words_alone = not any(
        result.tagger._checkpoint.reading[k] for k in ("feature_count", "vector_width")
    )
    source = 'text="Some text to tag."' if words_alone else "input=FILE"
    parts.append(
        f"Model:  {folder / BEST} (epoch {metrics['best_epoch']} of {metrics['epochs']})\n"
        f"Scores: {folder / METRICS}\n"
        f"Watch:  tensorboard --logdir {shlex.quote(str(folder))}\n"
        f"Next:   neurotag predict {checkpoint}{own_code} {source}"
    )
    return plain_lines("\n" + "\n\n".join(parts))
