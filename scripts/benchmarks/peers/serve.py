"""Answer calls to one contender's module: a line of JSON in, a line of JSON out."""

import gc
import json
import sys
import time
from importlib import import_module
from typing import Any

answers, sys.stdout = sys.stdout, sys.stderr
contender = import_module(f"{sys.argv[1]}_peer")


def timed_pass(
    model: list[str], calls: list[list[list[str]]], earlier_passes: int = 0
) -> tuple[float, list[list[str]]]:
    """The model is loaded anew, off the clock, so that every cache starts empty."""
    tag = contender.load(*model)
    for sentences in calls * earlier_passes:
        tag(sentences)
    gc.collect()  # or the models of earlier passes would be freed on this one's clock
    begin = time.perf_counter()
    tags = [found for sentences in calls for found in tag(sentences)]
    return time.perf_counter() - begin, tags


def timed_text_pass(model: str, calls: list[list[str]]) -> tuple[float, int]:
    """Give the CPU seconds in which a fresh model tags these texts, and its number of tokens."""
    tag = contender.load_for_text(model)
    tag(["Dr. X-1 is ready (a.b/c)."])  # which compiles any rules
    gc.collect()
    begin = time.process_time()
    tokens = sum(len(tags) for texts in calls for tags in tag(texts))
    return time.process_time() - begin, tokens


for line in sys.stdin:
    name, *arguments = json.loads(line)
    function: Any = globals()[name] if name.startswith("timed_") else getattr(contender, name)
    print(json.dumps(function(*arguments)), file=answers, flush=True)
