"""Turn the featurizer's arrays into tensors."""

from typing import Any

import numpy as np
import torch

from neurotag.features.featurizer import Batch
from neurotag.features.targets import Array


def batch_to_device(batch: Batch[Array], device: torch.device) -> Batch[torch.Tensor]:
    """Give a copy of a batch in which every array is a tensor on `device`."""
    return Batch(
        word_ids=to_device(batch.word_ids, device),
        mask=to_device(batch.mask, device),
        lengths=batch.lengths,
        inputs=to_device(batch.inputs, device),
        targets=to_device(batch.targets, device),
        sentences=batch.sentences,
        is_filler=batch.is_filler,
    )


def to_device(value: Any, device: torch.device) -> Any:
    """Move the arrays in nested dicts, lists and named tuples. Other values stay as they are."""
    if isinstance(value, np.ndarray):
        # NumPy's usual float is one that neither a model's weights nor some devices have.
        tensor = torch.from_numpy(value.astype(np.float32) if value.dtype == np.float64 else value)
        return tensor if device.type == "cpu" else tensor.to(device, non_blocking=True)
    if isinstance(value, dict):
        return {name: to_device(item, device) for name, item in value.items()}
    if isinstance(value, list):
        return [to_device(item, device) for item in value]
    if hasattr(value, "_fields"):
        return type(value)(*(to_device(item, device) for item in value))
    if isinstance(value, torch.Tensor):
        return value.to(device)
    return value
