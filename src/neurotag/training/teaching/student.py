"""The settings that a student gets beside the user's: a table of pieces, and a bounded size."""

from collections.abc import Mapping, Sequence

from neurotag.config.schema import ModelConfig, TrainConfig
from neurotag.tasks.spec import TaskSpec
from neurotag.training.build.piece_table import transformer_of
from neurotag.training.teaching.teachers import Teacher, encoder_name

# With these the checkpoint stays under 40 MB, even with XLM-R's table, which takes 20 of them.
_SPARSE_WEIGHTS = 1_500_000  # in all tasks together
_MOST_FEATURES = 100_000  # each also has a key, which counts when there are few tags
_MOST_WORDS = 10_000  # with a vector that is trained
_MOST_LEARNED_WORDS = 40_000  # with a vector from the text, if there is no table


def table_settings(config: TrainConfig, teachers: Sequence[Teacher]) -> dict[str, str | None]:
    """Give the settings by which a student with no vectors gets its teacher's table of pieces.

    The teacher's tags show a student only the words of the text. Much of what the teacher knows
    of all other words is in that table. It takes the place of the vectors that the text would give.
    """
    model = config.model
    takes_vectors = {"pieces", "pretrained"} <= model.parts.keys()
    if not takes_vectors or model.transformer is not None:
        return {}
    if model.parts["pretrained"].arguments.get("file") or model.parts["pieces"].arguments["name"]:
        return {}
    if encoder := encoder_name(config.teacher):
        return {"model.vectors": encoder, "model.pieces.name": encoder, "model.learned": None}
    for teacher in teachers:
        if teacher.engine and transformer_of(teacher.engine.network) is not None:
            return {"model.pieces.name": str(teacher.path), "model.learned": None}
    return {}


def size_limits(model: ModelConfig, tasks: Mapping[str, TaskSpec]) -> dict[str, int]:
    """Give a limit to each table that would grow with the text, unless the user has set one."""
    limits = {("word", "max_values"): _MOST_WORDS, ("learned", "max_words"): _MOST_LEARNED_WORDS}
    if "features" in model.parts:
        widest = model.parts["features"].arguments.get("max_width")
        widths = [min(len(task.tagset), widest or len(task.tagset)) for task in tasks.values()]
        most = _SPARSE_WEIGHTS // max(sum(widths), 1)
        limits["features", "max_features"] = min(most, _MOST_FEATURES)
    return {
        f"model.{part}.{key}": limit
        for (part, key), limit in limits.items()
        if part in model.parts
        and model.parts[part].target.startswith("neurotag.")
        and model.parts[part].arguments.get(key, limit) is None
    }
