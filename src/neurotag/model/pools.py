"""How several sources of emissions, each [batch, time, states], become one."""

from torch import Tensor


class Pool:
    """The sum, learned as one."""

    def join(self, scores: list[Tensor]) -> Tensor:
        return sum(scores[1:], scores[0])

    def to_train(self, scores: list[Tensor]) -> list[Tensor]:
        return [self.join(scores)]


class MeanPool(Pool):
    """Each source learns the task alone, and they vote.

    Learned as one, sparse features soon fit the training data and leave the encoder little to learn.
    """

    def join(self, scores: list[Tensor]) -> Tensor:
        return super().join(scores) / len(scores)

    def to_train(self, scores: list[Tensor]) -> list[Tensor]:
        return scores


POOLS = {"sum": Pool(), "mean": MeanPool()}
