"""neurotag train, for one run or a sweep."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotag.cli.allocator import keep_freed_memory
from neurotag.config.compose import SweepRequestedError
from neurotag.config.request import Request
from neurotag.config.sweeps import Sweep, plan_sweep
from neurotag.errors import require_package
from neurotag.evaluation.counts import has_scores, headline, mean_score, objective
from neurotag.evaluation.reports.summary import (
    LABELS,
    across_folds,
    from_text_rows,
    side_by_side,
    unreachable_note,
)
from neurotag.system.terminal import percent, plain_lines, shell_word, table

if TYPE_CHECKING:
    from neurotag.model.network import Network
    from neurotag.training.recipes.sweep import FinishedJob
    from neurotag.training.run import Result

_SMALL_CORPUS = 100_000  # tokens
_PRETRAINING = (
    "add model=frozen_transformer model.transformer=hf:FacebookAI/roberta-base, or "
    "xlm-roberta-base if not English (docs/routes.md)"
)


def main(request: Request, multirun: bool) -> None:
    """Train one model, or all of a sweep's if the settings describe several."""
    require_package("torch", "Training", "Install neurotag with its dependencies.")
    keep_freed_memory()
    if not multirun:
        with suppress(SweepRequestedError):
            _train_one(request)
            return
    sweep = plan_sweep(request)
    if sweep.jobs is not None and len(sweep.jobs) == 1 and not sweep.has_plugin:
        _train_one(sweep.job_request(sweep.jobs[0]))
    else:
        _train_all(sweep)


def _train_one(request: Request) -> None:
    # These import torch and then Lightning, which a mistake in the settings need not wait for.
    from neurotag.training.settings.resolve import resolve

    settings, folder = resolve(request)

    from neurotag.training.run import train

    if result := train(settings, folder):
        print(_summary(result), flush=True)
        result.repeat_caveats()


def _train_all(sweep: Sweep) -> None:
    from neurotag.training.recipes.sweep import run_sweep
    from neurotag.training.run_folder import new_folder

    folder = Path(sweep.folder or new_folder(Path("runs"), "sweep"))
    jobs = run_sweep(sweep, folder)
    if not jobs:
        return
    print(table([["run", "score", "dev", "test", "seconds", "MB", "folder"], *map(_row, jobs)]))
    best = max(jobs, key=lambda job: objective(job.metrics))
    watched = os.path.commonpath([job.folder.path.absolute() for job in jobs])
    print(plain_lines(f"\nBest:   {best.folder.path}"))
    print(plain_lines(f"Watch:  tensorboard --logdir {shell_word(_relative(watched))}"))


def _relative(path: str) -> str:
    return os.path.relpath(path) if Path(path).is_relative_to(Path.cwd()) else path


def _row(job: "FinishedJob") -> list[object]:
    metrics, score = job.metrics, headline(job.metrics["dev"])
    test = percent(mean_score(metrics["test"])) if "test" in metrics else "-"
    size = job.folder.best.stat().st_size / 1e6
    figures = [percent(objective(metrics)), test, f"{metrics['seconds']:.1f}", f"{size:.1f}"]
    return [
        job.name,
        "mean of tasks" if "tasks" in metrics["dev"] else LABELS[score],
        *figures,
        job.folder.path,
    ]


def _beside_teachers(rows: list[dict[str, Any]]) -> str:
    tasks, split = list(rows[-1]["scores"]), rows[-1]["split"]
    names = [f"{split} {task}" for task in tasks] if len(tasks) > 1 else [f"{split} score"]
    lines: list[list[object]] = [["", *names, "tokens/s", "MB", "checkpoint"]]
    for row in rows:
        scores = [percent(row["scores"][task]) if task in row["scores"] else "-" for task in tasks]
        figures = round(row["tokens_per_second"]), f"{row['megabytes']:.1f}"
        lines.append([row["role"], *scores, *figures, row["checkpoint"]])
    return table(lines)


def _would_gain_from_pretraining(result: "Result") -> bool:
    """Tell whether this was the default model, on its own, with a small corpus of entities."""
    info = result.tagger.info
    model = info.settings["model"]
    named = model.get("vectors"), model.get("transformer"), info.settings.get("teacher")
    is_fine_tuned = bool(info.settings.get("init_from"))  # and so cannot change its model
    is_default = model["name"] == "bilstm_crf" and not any(named) and not is_fine_tuned
    has_entities = info.spec.main_task.tagset.scheme is not None and not info.reading.characters
    return is_default and has_entities and result.training_tokens <= _SMALL_CORPUS


def _summary(result: "Result") -> str:
    from neurotag.model.classes import needs_trust
    from neurotag.training.run_folder import MISLABELLED, TENSORBOARD

    folder, metrics, info = result.folder.path, result.metrics, result.tagger.info
    scored: dict[str, Any] = {
        name: metrics[name]
        for name in ("dev", "test")
        if name in metrics and has_scores(metrics[name])
    }
    sections = [side_by_side(scored)] if scored else []
    for name, own in scored.items():
        for task in own.get("tasks", {name: own}).values():
            if note := unreachable_note(task):
                sections.append(f"{name}: {note}")
        if "from_text" in own:
            sections.append(table(from_text_rows(own["from_text"], f"{name} from raw text")))
    if "folds" in metrics:
        sections.append(across_folds(metrics))
    if "agreement" in metrics:
        score = percent(mean_score(metrics["agreement"]))
        name = (
            "mean of tasks"
            if "tasks" in metrics["agreement"]
            else LABELS[headline(metrics["agreement"])]
        )
        sections.append(f"Agreement with the teacher on held-out text: {name} {score}")
    if "teaching" in metrics:
        sections.append(_beside_teachers(metrics["teaching"]))
    sections += _induced_states(result.tagger.network)

    predict = ["neurotag predict", shell_word(f"checkpoint={folder}")]
    if needs_trust(info.spec):
        predict.append("trust_code=true")
    reads_words_alone = not info.reading.feature_count and not info.reading.vector_width
    predict.append('text="Some text to tag."' if reads_words_alone else "input=FILE")
    lines = [
        f"Model:  {result.folder.best} (epoch {metrics['best_epoch']} of {metrics['epochs']})",
        f"Scores: {result.folder.metrics}",
    ]
    if "folds" in metrics:
        lines.append(f"Check:  {folder / MISLABELLED} (the likeliest wrong labels first)")
    if (folder / TENSORBOARD).is_dir():
        lines.append(f"Watch:  tensorboard --logdir {shell_word(str(folder))}")
    lines.append(f"Next:   {' '.join(predict)}")
    if _would_gain_from_pretraining(result):
        lines.append(f"Better: {_PRETRAINING}")
    return plain_lines("\n" + "\n\n".join([*sections, "\n".join(lines)]))


def _induced_states(network: "Network") -> list[str]:
    """Give the table of each state's words, if the model is an HMM learned without labels."""
    from neurotag.model import WordClasses

    if not any(isinstance(part, WordClasses) for part in network.parts().values()):
        return []
    return network.task_heads[network.main_task].weight_tables(10)[:1]
