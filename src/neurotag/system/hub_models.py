"""Load a model that Transformers saved: `hf:OWNER/NAME[@REVISION]` from the Hub, or a folder.

Only a name with `hf:` reaches the network. Nothing heavy is imported until a model is looked for,
and that library's logging and progress bars are left as the host program set them.
"""

import json
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from neurotag.errors import NeurotagError
from neurotag.system.terminal import messages_hidden, plural

if TYPE_CHECKING:
    from transformers import PretrainedConfig, PreTrainedModel, PreTrainedTokenizerFast

log = logging.getLogger(__name__)

HUB_PREFIX = "hf:"
_CONFIG = "config.json"
_QUIET = threading.RLock()  # or one thread could restore the silence that another had set
_ADVICE = "Give hf:OWNER/NAME, or a folder with config.json, weights and a tokenizer."
_LOG_IN = "log in with `hf auth login`, or set HF_TOKEN"
_LONGEST_WAIT = 10  # seconds for the Hub to answer, before a downloaded model is used without it
_ASK_AGAIN_AFTER = 60  # seconds; a run looks a model up several times, and should wait only once
_FAILURES: dict[tuple[str, str], tuple[float, str]] = {}  # by endpoint and repository: until, why


def names_hub_model(name: object) -> bool:
    """Tell whether `name` starts with `hf:`, or is a folder that Transformers saved."""
    if not isinstance(name, str | os.PathLike):
        return False
    text = os.fspath(name)
    return text.startswith(HUB_PREFIX) or os.path.isfile(Path(os.path.expanduser(text), _CONFIG))


@dataclass(frozen=True)
class HubModel:
    """A model whose config.json has been read, and whose weights have not been fetched yet."""

    label: str  # how messages call it, such as "model.transformer=hf:OWNER/NAME"
    source: str  # the Hub's OWNER/NAME, or the folder
    commit: str | None  # that every file is loaded from; None for a folder
    settings: dict[str, Any]  # the content of config.json

    @classmethod
    def find(cls, name: str | os.PathLike[str], setting: str | None = None) -> "HubModel":
        """Look a model up. `setting` is the key that named it, for messages."""
        name = os.fspath(name)
        label = name if setting is None else f"{setting}={name}"
        if name.startswith(HUB_PREFIX):
            source, _, revision = name.removeprefix(HUB_PREFIX).partition("@")
            path = _download_config(label, source, revision or None)
            commit = path.parent.name  # the Hub's cache keeps a folder for each commit
        else:
            source, commit = os.path.expanduser(name), None
            path = Path(source, _CONFIG)
            if not os.path.isfile(path):
                problem = f"holds no {_CONFIG}" if os.path.isdir(source) else "is not a folder"
                raise NeurotagError(f"{label} could not be loaded: it {problem}. {_ADVICE}")
        with _loading(label):
            settings = dict(json.loads(path.read_text(encoding="utf-8")))
        return cls(label, source, commit, settings)

    @property
    def name(self) -> str:
        """The name that gives this very model again, with its commit if it is from the Hub."""
        return self.source if self.commit is None else f"{HUB_PREFIX}{self.source}@{self.commit}"

    @property
    def is_tagger(self) -> bool:
        """Whether it was saved with a classifier of tokens, and not as a bare encoder."""
        classes = self.settings.get("architectures") or []
        return any(str(name).endswith("ForTokenClassification") for name in classes)

    def config(self) -> "PretrainedConfig":
        """Give the model's settings as Transformers holds them."""
        return self._load("AutoConfig")

    def tokenizer(self) -> "PreTrainedTokenizerFast":
        """Give the tokenizer. It has a `backend_tokenizer`, of the `tokenizers` library."""
        tokenizer = self._load("AutoTokenizer")
        if not hasattr(tokenizer, "backend_tokenizer"):
            raise NeurotagError(
                f"{self.label} has a {type(tokenizer).__name__}, which is Python code and cannot "
                "be kept in a checkpoint. Choose a model that has a tokenizer.json."
            )
        # With no files to read, Transformers makes one of the special pieces and perhaps a space.
        if len(tokenizer) - len(tokenizer.get_added_vocab()) <= 1:
            advice = self._download_problem() or (
                "Save the tokenizer beside the weights, with tokenizer.save_pretrained(FOLDER)."
            )
            raise NeurotagError(
                f"{self.label} has no tokenizer files, so every word would be unknown. {advice}"
            )
        rows = self.settings.get("vocab_size")
        if rows is not None and tokenizer.vocab_size > rows:
            raise NeurotagError(
                f"{self.label} has a tokenizer of {tokenizer.vocab_size:,} pieces, and weights for "
                f"only {rows:,}. Save the model's own tokenizer beside it."
            )
        return tokenizer

    def encoder(self, layers: int | None = None) -> "PreTrainedModel":
        """Give the network without any head, in float32. `layers` keeps only so many of the lowest.

        With `layers=1` little more is read than the table that `get_input_embeddings` gives.
        """
        config = self.config()
        if layers is not None:
            with _loading(self.label):
                _keep_layers(config, layers)
        return self._network("AutoModel", config)

    def tagger(self) -> "PreTrainedModel":
        """Give the network with its classifier of tokens, in float32."""
        if "AutoModelForTokenClassification" in self.settings.get("auto_map", {}):
            raise NeurotagError(
                f"{self.label} tags with code of its own, which neurotag never runs. Choose a "
                "model whose config.json has no auto_map."
            )
        return self._network("AutoModelForTokenClassification", self.config())

    def _network(self, loader: str, config: "PretrainedConfig") -> "PreTrainedModel":
        import torch

        with torch.random.fork_rng(devices=[]):  # it draws the weights that it does not find
            network, report = self._load(
                loader,
                config=config,
                dtype=torch.float32,
                output_loading_info=True,
                ignore_mismatched_sizes=True,  # or its error would point to a log that is hidden
            )
        if needed := unfilled_weights(report):
            raise NeurotagError(
                f"{self.label} has weights of other names or shapes than its {_CONFIG} says: "
                f"{plural(len(needed), 'tensor')}, such as {needed[0]}, would be random. Save the "
                "model again, with model.save_pretrained(FOLDER)."
            )
        return network

    def _load(self, loader: str, **options: Any) -> Any:
        # Even for a cached model Transformers asks the Hub, with retries and with no time limit.
        problem = self._download_problem()
        is_local = self.commit is None or problem is not None
        options |= {"local_files_only": is_local, "revision": self.commit or "main"}
        advice = problem or _ADVICE
        with quiet_transformers() as transformers, _no_conversion(), _loading(self.label, advice):
            load = getattr(transformers, loader).from_pretrained
            return load(self.source, trust_remote_code=False, **options)

    def _download_problem(self) -> str | None:
        """Say why no more of this model can be had from the Hub just now, if that is so."""
        failure = None if self.commit is None else _hub_failure(self.source, self.commit)
        if failure is None:
            return None
        return f"It may not be wholly downloaded, and the Hub did not give the rest: {failure}"


def unfilled_weights(report: Mapping[str, Any]) -> list[str]:
    """List the weights that tagging needs and that `from_pretrained` reports as drawn at random."""
    unfilled = {*report["missing_keys"], *(name for name, *_ in report["mismatched_keys"])}
    # A pooler is for whole sentences, and models that were trained on masked words have none.
    return sorted(name for name in unfilled if "pooler" not in name.split("."))


@contextmanager
def quiet_transformers() -> Iterator[ModuleType]:
    """Give the `transformers` package, whose reports and bars are hidden until the block ends.

    The Hub's client keeps its bars, so a download shows its progress.
    """
    try:
        import transformers
    except ImportError:
        raise NeurotagError(
            "This model needs the transformers package. Install it with "
            "pip install 'transformers>=5,<6', or from a clone with pip install '.[transformers]'."
        ) from None
    with _QUIET, ExitStack() as stack:
        stack.enter_context(messages_hidden("transformers"))
        if set_hook := getattr(transformers.logging, "set_tqdm_hook", None):  # 5.0 has none
            stack.callback(set_hook, set_hook(_hidden_bar))
        yield transformers


def _hidden_bar(make: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    return make(*args, **options | {"disable": True})


@contextmanager
def _no_conversion() -> Iterator[None]:
    """Keep Transformers from asking the Hub for a pull request that converts .bin weights."""
    variable = "DISABLE_SAFETENSORS_CONVERSION"  # it has no argument for this
    before = os.environ.get(variable)
    os.environ[variable] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ[variable]
        else:
            os.environ[variable] = before


def _download_config(label: str, repository: str, revision: str | None) -> Path:
    """Give the Hub's config.json, or the one downloaded before if the Hub does not give it."""
    with quiet_transformers():
        from huggingface_hub import hf_hub_download, try_to_load_from_cache

    with _loading(label, "Check the name, any revision after @, and the network."):
        cached = try_to_load_from_cache(repository, _CONFIG, revision=revision)
        if isinstance(cached, str):
            is_pinned = Path(cached).parent.name == revision
            if is_pinned or _hub_failure(repository, revision) is not None:
                return Path(cached)
        return Path(hf_hub_download(repository, _CONFIG, revision=revision))


def _hub_failure(repository: str, revision: str | None) -> str | None:
    """Ask the Hub for a model once, and briefly. If that fails, give the cause and the fix."""
    from huggingface_hub import constants, get_hf_file_metadata, hf_hub_url

    if constants.HF_HUB_OFFLINE:
        return "HF_HUB_OFFLINE is set. Unset it, and try again."
    key = constants.ENDPOINT, repository
    if key in _FAILURES and time.monotonic() < _FAILURES[key][0]:
        return _FAILURES[key][1]
    url = hf_hub_url(repository, _CONFIG, revision=revision)
    try:
        get_hf_file_metadata(url, timeout=min(constants.HF_HUB_ETAG_TIMEOUT, _LONGEST_WAIT))
    except Exception as error:  # which library raises it depends on the client's version
        log.info(f"Using the cached copy of {repository}. Asking the Hub gave: {_cause(error)}.")
        failure = _explanation(error, "Try again when the Hub can be reached.")
        _FAILURES[key] = time.monotonic() + _ASK_AGAIN_AFTER, failure
        return failure
    return None


def _keep_layers(config: "PretrainedConfig", layers: int) -> None:
    """Cut a config down to its lowest layers, with the settings that it has for each."""
    for key in ("layer_types", "attention_window"):
        if isinstance(vars(config).get(key), list):
            setattr(config, key, getattr(config, key)[:layers])
    config.num_hidden_layers = layers


@contextmanager
def _loading(label: str, advice: str = _ADVICE) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # four libraries raise many kinds, and some a bare Exception
        message = f"{label} could not be loaded: {_explanation(error, advice)}"
        raise NeurotagError(message) from None


def _explanation(error: Exception, usual_advice: str) -> str:
    """Give an error's cause and the fix. The libraries' own words are used unless they mislead."""
    with quiet_transformers():
        from huggingface_hub.errors import GatedRepoError, RepositoryNotFoundError

    origin = error.__cause__ or error  # Transformers wraps the client's errors
    if isinstance(error, GatedRepoError) or isinstance(origin, GatedRepoError):
        return f"the model is gated. Ask for access on its page of the Hub, and {_LOG_IN}."
    if isinstance(error, RepositoryNotFoundError):
        return f"the Hub shows no such model. Check the name. For a private model, {_LOG_IN}."
    # Transformers tries any SentencePiece model that it cannot read as one of tiktoken's.
    if "tiktoken" in str(error).lower():
        if find_spec("sentencepiece") and find_spec("google") and find_spec("google.protobuf"):
            return (
                "it has no tokenizer.json, and its tokenizer's .model file is not a whole one of "
                "SentencePiece. Save the tokenizer again, with tokenizer.save_pretrained(FOLDER)."
            )
        return (
            "its tokenizer is a SentencePiece model, which needs two more packages. Install them "
            "with pip install sentencepiece protobuf."
        )
    return f"{_cause(error)}. {usual_advice}"


def _cause(error: Exception) -> str:
    lines = [line for line in str(error).splitlines() if line.strip()]
    return " ".join(lines[:2]).rstrip(".") or type(error).__name__
