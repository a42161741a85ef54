"""Keep a language model's good replies on the disk, so that none is paid for twice."""

import hashlib
import json
from pathlib import Path

from neurotag.annotators.llm.prompt import Messages
from neurotag.annotators.llm.replies import Mention, mentions_in
from neurotag.system.files import cache_folder, write_error, write_json


class ReplyCache:
    """A file for each reply, named by a digest of the address, the model and the messages."""

    def __init__(self, url: str, model: str) -> None:
        self.folder, self._asked = cache_folder() / "llm", [url, model]

    def create(self) -> None:
        """Make the folder. Only its owner may read it, since replies quote the text."""
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(f"The cache of replies, {self.folder},", error) from None

    def get(self, messages: Messages) -> list[Mention] | None:
        """Give the reply to these messages, or None if there is none or its file is damaged."""
        try:
            return mentions_in(self._path(messages).read_text(encoding="utf-8"))
        except (OSError, UnicodeDecodeError):
            return None

    def put(self, messages: Messages, mentions: list[Mention]) -> None:
        """Keep a reply."""
        write_json(self._path(messages), {"spans": [each._asdict() for each in mentions]})

    def _path(self, messages: Messages) -> Path:
        digest = hashlib.sha256(json.dumps([*self._asked, messages]).encode()).hexdigest()
        return self.folder / digest[:2] / f"{digest[2:]}.json"
