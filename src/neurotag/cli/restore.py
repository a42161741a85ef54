"""neurotag restore."""

import logging
from pathlib import Path

from neurotag.cli.arguments import required
from neurotag.cli.redacted_files import places_of
from neurotag.config.redaction_schema import RestoreConfig
from neurotag.errors import NeurotagError
from neurotag.redaction.key_file import Entries, read_key
from neurotag.redaction.restoring import Restoration
from neurotag.system.terminal import plural

log = logging.getLogger(__name__)


def main(config: RestoreConfig) -> None:
    """Write a string, a file or a folder again, with the words of a key for its placeholders."""
    key = Path(required(config.key, "key", "FILE"))
    places, is_folder = places_of(config.input, config.text, config.output, [key])
    entries = Entries(read_key(key))
    chosen = None if config.document is None else entries.named(str(config.document))
    job, failures = Restoration(entries, config.data, chosen), 0
    for place in places:
        try:
            job.restore(place)
        except NeurotagError as error:
            if not is_folder:
                raise
            log.warning(f"Not restored: {error}")
            failures += 1
    if config.output not in (None, "-"):
        log.info(f"Restored {plural(job.counts['files'], 'file')} to {config.output}.")
    if failures:
        raise NeurotagError(f"{plural(failures, 'file')} could not be restored, as is said above.")
