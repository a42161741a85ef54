"""neurotag inspect."""

from neurotag.cli.arguments import loaded_tagger
from neurotag.config.schema import InspectConfig
from neurotag.data.options import ReadOptions
from neurotag.data.presets import SPLITS, locate
from neurotag.data.reading.sentences import read_labelled
from neurotag.errors import NeurotagError
from neurotag.evaluation.reports.profile import describe_data
from neurotag.terminal import plain, plain_lines


def main(config: InspectConfig) -> None:
    """Print what a model holds, or how data is read and what is in it."""
    data = config.data
    sources = {name: found for name in SPLITS if (found := locate(data, name)) is not None}
    if not sources and config.checkpoint is None:
        raise NeurotagError("There is nothing to inspect. Add data.train=FILE or checkpoint=RUN.")
    sections = _model(config) if config.checkpoint else []
    splits = {
        name: read_labelled(source, ReadOptions.of(vars(data), usual_split=name))
        for name, source in sources.items()
    }
    sections += describe_data(splits, data.scheme)
    print(plain_lines("\n\n".join(sections)))


def _model(config: InspectConfig) -> list[str]:
    from neurotag.inference.description import describe  # the data's checks need no torch

    with loaded_tagger(config, decoder=None) as (tagger, _):
        if not config.samples:
            return describe(tagger.network, config.top or 10)
        drawn = tagger.sample(config.samples, config.seed)
    pairs = (zip(sentence.tokens, sentence.tags or [], strict=True) for sentence in drawn)
    return ["\n".join(plain(" ".join(f"{word}/{tag}" for word, tag in pair)) for pair in pairs)]
