"""The arithmetic in which a transformer that does not learn can be run."""

from typing import Annotated

from neurotag.config.rules import Rule

FLOAT32, BFLOAT16, INT8 = "float32", "bfloat16", "int8"
FASTEST = "fastest"  # the fastest of those on the CPU at hand that keeps close to float32
PRECISIONS = (FLOAT32, BFLOAT16, INT8, FASTEST)

Precision = Annotated[str, Rule(f"one of {', '.join(PRECISIONS)}", lambda v: v in PRECISIONS)]
