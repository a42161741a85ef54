"""neurotag redact."""

import logging
from contextlib import nullcontext

from neurotag.cli.arguments import loaded_segmenter, loaded_tagger, model_files
from neurotag.cli.redacted_files import key_to_write, places_of
from neurotag.config.redaction_schema import RedactConfig
from neurotag.errors import NeurotagError
from neurotag.inference.tagger import annotator_for
from neurotag.redaction.jobs import Redaction
from neurotag.redaction.key_file import keep_earlier_key
from neurotag.system.files import atomic_write
from neurotag.system.terminal import plural
from neurotag.text.redaction import require_style

log = logging.getLogger(__name__)


def main(config: RedactConfig) -> None:
    """Write a string, a file or a folder again, without the spans that a tagger finds."""
    require_style(config.style)
    models = model_files(config)
    places, is_folder = places_of(config.input, config.text, config.output, models)
    key_path = key_to_write(config, places, models)
    with (
        loaded_tagger(config, config.decoder, logs_text=False) as (tagger, _),
        atomic_write(key_path, private=True) if key_path else nullcontext() as key,
    ):
        tagger.info.span_task("redact")
        tagger.engine.expects_probabilities = True
        annotator = annotator_for(tagger, loaded_segmenter(config.segmenter, config))
        job = Redaction(annotator, config.data, config.style, key, leaves_out=is_folder)
        job.run(places)
        if not job.counts["files"]:
            raise NeurotagError(f"{config.input} holds no file that could be redacted.")
        if key_path and key and (earlier := keep_earlier_key(key_path, key)):
            log.warning(
                f"{key_path} held an earlier key, which is now {earlier}. Restore that run's "
                "output with it, or delete it."
            )
    if config.output not in (None, "-"):
        log.info(f"{job.summary()} Wrote {config.output}. Have it read before it is shared.")
    if is_folder:
        log.warning("The names of the files are not redacted. Rename any that names a person.")
    if key_path:
        log.info(f"Wrote the key to {key_path}. Keep it as you would the original.")
    for kind in ("file", "row"):
        if left_out := job.counts[f"{kind}s left out"]:
            log.warning(f"Left out {plural(left_out, kind)} that could not be tagged, named above.")
