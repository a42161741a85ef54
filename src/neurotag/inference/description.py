"""What a model has learned, as tables to read."""

from neurotag.model import WordClasses
from neurotag.model.network import Network


def induced_states(network: Network) -> list[str]:
    """Give the table of each state's words, if the model is an HMM learned without labels."""
    if not any(isinstance(part, WordClasses) for part in network.parts().values()):
        return []
    return network.task_heads[network.main_task].weight_tables(10)[:1]
