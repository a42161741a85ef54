"""neurotag train, for one run or a sweep."""

import logging
import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from neurotag.config.request import Request
from neurotag.config.sweeps import sweep
from neurotag.evaluation.counts import headline
from neurotag.evaluation.reports.summary import LABELS, side_by_side
from neurotag.files import BEST, METRICS, TENSORBOARD
from neurotag.terminal import percent, plain_lines, table

if TYPE_CHECKING:
    from neurotag.training.run import Result

log = logging.getLogger(__name__)


def main(request: Request, multirun: bool) -> None:
    from neurotag.training.inheritance import run_settings

    jobs = sweep(request.overrides) if multirun else [(list(request.overrides), [])]
    runs = [run_settings(replace(request, overrides=overrides)) for overrides, _ in jobs]

    from neurotag.training.run import check, run
    from neurotag.training.run_folder import new_folder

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


def _comparison_row(result: "Result") -> list[object]:
    metrics, score = result.metrics, headline(result.metrics["dev"])
    scores = [
        percent(metrics[split][score]) if split in metrics else "-" for split in ("dev", "test")
    ]
    size = (result.folder / BEST).stat().st_size / 1e6
    return [LABELS[score], *scores, f"{metrics['seconds']:.1f}", f"{size:.1f}", result.folder]


def _summary(result: "Result") -> str:
    from neurotag.inference.description import induced_states

    folder, metrics, info = result.folder, result.metrics, result.tagger.info
    scored = {
        name: metrics[name] for name in ("dev", "test") if metrics.get(name, {}).get("tokens")
    }
    sections = [side_by_side(scored)] if scored else []
    sections += induced_states(result.tagger.network)

    predict = ["neurotag predict", shlex.quote(f"checkpoint={folder}")]
    if info.spec.needs_trust:
        predict.append("trust_code=true")
    reads_words_alone = not info.reading.feature_count and not info.reading.vector_width
    predict.append('text="Some text to tag."' if reads_words_alone else "input=FILE")
    lines = [
        f"Model:  {folder / BEST} (epoch {metrics['best_epoch']} of {metrics['epochs']})",
        f"Scores: {folder / METRICS}",
    ]
    if (folder / TENSORBOARD).is_dir():
        lines.append(f"Watch:  tensorboard --logdir {shlex.quote(str(folder))}")
    lines.append(f"Next:   {' '.join(predict)}")
    return plain_lines("\n" + "\n\n".join([*sections, "\n".join(lines)]))
