"""The type of every command's settings.

These dataclasses are Hydra's structured configs. The values and their meanings are in the YAML
files under configs/. A section with a `_target_` has no fixed schema, since the class that it names
decides its keys: it is checked against that class's signature.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from neurotag.config.decoder import Decoder
from neurotag.config.precisions import FASTEST, Precision
from neurotag.config.rules import Amount, Count, Flag, Positive, Share, Text, Texts, Whole
from neurotag.data.presets import DataSettings

TARGET = "_target_"


@dataclass(frozen=True)
class Component:
    """A class and the arguments to give it, from a section with a `_target_` or a checkpoint."""

    target: str
    arguments: dict[str, Any]
    key: str = field(default="", compare=False)  # its place in the settings, as "model.encoder"

    def to_plain(self) -> dict[str, Any]:
        return {TARGET: self.target, **self.arguments}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], key: str = "") -> "Component":
        arguments = {name: value for name, value in plain.items() if name != TARGET}
        return cls(plain[TARGET], arguments, key)


@dataclass
class TrainDataConfig(DataSettings):
    """The `data` settings of a training run."""

    unlabelled: Any = None
    holdout: Share = 0.1
    holdout_folds: Count | None = None
    learn_segmentation: bool = True
    workers: Whole | None = None


@dataclass
class TasksConfig:
    """How the tasks of one model are weighted, and when a task has too many tags for a chain."""

    weights: Any = None  # a list with a number for each task
    most_chain_tags: Count | None = 100


@dataclass
class StudentConfig:
    """How much is learned from the tags that a model gives to unlabelled text."""

    self_training: Flag = True
    tokens: Count = 300_000
    updates: Count = 1_500
    teacher_precision: Precision = FASTEST


@dataclass
class LlmConfig:
    """Where a language model is, what it is shown, and how much may be asked of it."""

    url: Text | None = None
    examples: Any = None
    shots: Whole = 5
    max_requests: Whole = 1_000
    concurrency: Count = 8
    tries: Count = 3
    max_tokens: Count = 2_048
    timeout: Positive = 300


@dataclass
class ScheduleConfig:
    """The course of the learning rate, and the bounds on a run's epochs and batches."""

    shape: Text
    warmup: Share
    decay: Amount
    updates: Count | None
    least_epochs: Count
    most_epochs: Count
    least_batches: Count
    largest_batch: Count


@dataclass
class TrainerConfig:
    """neurotag's own settings come first, and then those of Lightning's Trainer that work here."""

    batch_tokens: Count | None = None
    patience: Count | None = None
    balance: Flag = True
    threads: Count | None = None

    max_epochs: Count | None = None
    gradient_clip_val: Amount | None = None
    accelerator: Text = "auto"
    devices: Any = 1
    num_nodes: Count = 1
    precision: Any = "32-true"
    accumulate_grad_batches: Count = 1
    # These are null so that `+trainer.NAME=VALUE` works as well as `trainer.NAME=VALUE`.
    strategy: Text | None = None
    min_epochs: Whole | None = None
    min_steps: Whole | None = None
    max_steps: int | None = None
    max_time: Any = None
    fast_dev_run: Any = None
    limit_train_batches: Any = None
    limit_val_batches: Any = None
    val_check_interval: Any = None
    check_val_every_n_epoch: Count | None = None
    num_sanity_val_steps: int | None = None
    log_every_n_steps: Count | None = None
    gradient_clip_algorithm: Text | None = None
    deterministic: Any = None
    benchmark: Flag | None = None
    detect_anomaly: Flag | None = None
    profiler: Text | None = None
    sync_batchnorm: Flag | None = None
    enable_progress_bar: Flag | None = None
    enable_model_summary: Flag | None = None
    reload_dataloaders_every_n_epochs: Whole | None = None


@dataclass
class UnsupervisedConfig:
    """The keys under `model` that only the HMMs learned without labels have."""

    states: Count
    dictionary: Text | None
    labelled: Any
    labelled_weight: Amount
    start: Text
    restarts: Count
    iterations: Count
    transition_prior: Amount
    emission_prior: Amount
    state_prior: Positive = 1.0


@dataclass
class ModelConfig:
    """The `model` settings, which name the network's parts."""

    name: Text
    dropout: Share
    pool: Text
    encoder: Component
    head: Component
    parts: dict[str, Component]  # every other entry that has a `_target_`
    unsupervised: UnsupervisedConfig | None = None
    vectors: Text | None = None
    transformer: Any = None
    documents: Flag = False
    recase: Share | None = 0.0  # the runs of earlier releases lack it, and resume without copies


@dataclass
class TrainSchema:
    """The settings of `train` that are the same for every model."""

    output_dir: Text | None
    seed: Whole
    folds: Count | None
    resume: Flag
    overwrite: Flag
    init_from: Text | None
    keep_old_types: Flag
    teacher: Any
    abbreviations: Texts
    trust_code: Flag
    data: TrainDataConfig
    trainer: TrainerConfig
    schedule: ScheduleConfig
    tasks: TasksConfig
    student: StudentConfig
    types: Any
    llm: LlmConfig


@dataclass
class TrainConfig(TrainSchema):
    """All the settings of `neurotag train`, with the config groups filled in."""

    model: ModelConfig
    decoder: Decoder
    learner: Component
    loss: Component
    optimizer: Component
    sparse_optimizer: Component | None = None
    logger: Component | None = None
    callbacks: dict[str, Component] = field(default_factory=dict)


@dataclass
class LoadingConfig:
    """The settings that all commands which load a model share."""

    checkpoint: Text | None
    device: Text
    precision: Precision | None
    threads: Count | None
    trust_code: Flag
    abbreviations: Texts
    rules: Text | None
    threshold: Share | None
    recall: Share | None
    types: Any
    llm: LlmConfig


@dataclass
class EvaluateConfig(LoadingConfig):
    """The settings of `neurotag evaluate`."""

    data: DataSettings
    against: Text | None
    output: Text | None
    report: Text | None
    strict: Flag
    decoder: Decoder | None = None


@dataclass
class PredictConfig(LoadingConfig):
    """The settings of `neurotag predict`."""

    data: DataSettings
    input: Any
    text: str | None
    output: Text | None
    format: Text | None
    nbest: Count | None
    top: Count | None
    segmenter: Text | None
    decoder: Decoder | None = None


@dataclass
class ExportConfig(LoadingConfig):
    """The settings of `neurotag export`."""

    data: DataSettings
    output: Text | None
    compact: Flag
    decoder: Decoder | None = None


@dataclass
class ServeConfig(LoadingConfig):
    """The settings of `neurotag serve`."""

    host: Text
    port: Whole
    max_bytes: Count
    max_bulk_bytes: Count
    max_queue: Count
    allowed_hosts: Texts
    allowed_origins: Texts
    segmenter: Text | None
    decoder: Decoder | None = None


@dataclass
class InspectConfig(LoadingConfig):
    """The settings of `neurotag inspect`."""

    data: DataSettings
    top: Count | None
    samples: Whole
    seed: Whole
    text: str | None


@dataclass
class ScoreConfig:
    """The settings of `neurotag score`."""

    gold: Any
    predicted: Any
    against: Any
    predicted_label: str | int | None
    output: Text | None
    strict: Flag
    data: DataSettings
