"""k-means, for the classes of words and for the first states of an HMM."""

from collections.abc import Callable
from typing import TypeVar

Centres = TypeVar("Centres")  # [clusters, width], as an array or a tensor
Clusters = TypeVar("Clusters")  # [points], the number of each point's cluster


def kmeans(
    centres: Centres,
    nearest: Callable[[Centres], Clusters],
    means: Callable[[Clusters], Centres],
    rounds: int,
) -> Centres:
    """Improve the first `centres` by Lloyd's algorithm, and give the last ones.

    The points and their geometry are the caller's: `nearest` puts each point in the cluster of its
    nearest centre, and `means` gives each cluster's centre.
    """
    for _ in range(rounds):
        centres = means(nearest(centres))
    return centres
