"""Notice a record that says where its text is kept, and does not hold it."""

import re

from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_UPLOAD = re.compile(r"/data/(?:upload/|local-files/\?)\S")
_POINTER = re.compile(r"(?:s3|gs|azure-blob|https?)://\S+|\S+\.(?:txt|pdf|docx?|html?)")
_POINTING_TOOLS = {
    "source-ref": "a SageMaker Ground Truth manifest",
    "location": "a file of labels for Azure",
    "File": "an output of Amazon Comprehend",
}


def points_elsewhere(text: str, any_address: bool = True) -> bool:
    """Say whether a field holds the path or the address of a text, and not the text.

    Outside an annotation tool's tasks, an address may itself be the text that is labelled.
    """
    if len(text) >= 2_000:
        return False
    return bool(_UPLOAD.match(text) or (any_address and _POINTER.fullmatch(text)))


def pointer_error(name: str, pointer: str) -> NeurotagError:
    """Give the error for a record whose field `name` says where its text is kept."""
    tool = _POINTING_TOOLS.get(name, "a record")
    if pointer.startswith("/data/"):
        tool = "a Label Studio task"
    return NeurotagError(
        f"this is {tool} that only points to its text: {quoted(name)} is {quoted(pointer)}. Write "
        'the text itself into each record, as {"text": …, "spans": […]}.'
    )
