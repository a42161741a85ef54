"""The simulated device keeps a GPU's rules, and leaves the rest of the process as it was."""

import copy
import inspect

import pytest
import pytorch_lightning as pl
import torch
from simulated_device import DEVICE, as_lightning_gpu, count_synchronisations, without_float64
from torch import nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence
from torch.testing import assert_close
from torch.utils.data import DataLoader


def test_moving_copies():
    original = torch.zeros(2)
    moved = original.to(DEVICE)
    moved += 1
    moved.cpu().add_(1)
    assert (original.tolist(), moved.tolist()) == ([0, 0], [1, 1])


def test_only_scalars_and_indices_may_come_from_the_cpu():
    values = torch.tensor([1.0, 2.0], device=DEVICE)
    assert (values * torch.tensor(2.0))[torch.tensor([1])].tolist() == [4]
    with pytest.raises(RuntimeError, match="one device"):
        values + torch.ones(2)
    with pytest.raises(RuntimeError, match="in place"):
        torch.tensor(0.0).add_(values.sum())
    with pytest.raises(RuntimeError, match="generator"):
        values.uniform_(generator=torch.Generator())
    with pytest.raises(TypeError, match=r"\.cpu\(\)"):
        values.numpy()


@pytest.mark.parametrize(
    "read",
    [
        lambda x: x.sum().item(),
        lambda x: bool(x.any()),
        lambda x: x.tolist(),
        lambda x: x.cpu(),
        lambda x: torch.empty(3).copy_(x),
        lambda x: x[x > 0],
        lambda x: x.nonzero(),
        lambda x: x.unique(),
        lambda x: x.repeat_interleave(x),
        lambda x: torch.ones(2).to(DEVICE),
        lambda x: torch.tensor(0.5, device=DEVICE),
        lambda x: x[torch.tensor([0])],
    ],
)
@pytest.mark.parametrize("mode", [torch.enable_grad, torch.inference_mode])
def test_a_read_is_counted_once_at_its_line(read, mode):
    with mode(), count_synchronisations() as counts:
        values = torch.arange(3).to(DEVICE, non_blocking=True) * 2
        read(values)
    read(values)
    assert counts == {f"tests/test_simulated_device.py:{inspect.getsourcelines(read)[1]}": 1}


def test_float64_can_be_refused():
    values = torch.ones(2, device=DEVICE)
    with without_float64(), pytest.raises(TypeError, match="float64"):
        values.double()
    assert values.double().dtype == torch.float64


@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU])
def test_a_packed_bidirectional_rnn_agrees_with_the_cpu(kind):
    torch.manual_seed(0)
    rnn = kind(3, 4, num_layers=2, bidirectional=True, batch_first=True)
    inputs, lengths = torch.randn(3, 5, 3), torch.tensor([5, 4, 2])

    def run(device):
        moved, leaf = copy.deepcopy(rnn).to(device), inputs.to(device, copy=True).requires_grad_()
        packed = moved(pack_padded_sequence(leaf, lengths, batch_first=True))[0]
        assert packed.batch_sizes.is_cpu
        outputs = pad_packed_sequence(packed, batch_first=True)[0]
        outputs.square().sum().backward()
        return [outputs, leaf.grad, moved.weight_hh_l0_reverse.grad]

    found = run(DEVICE)
    assert_close([tensor.cpu() for tensor in found], run("cpu"))


def test_an_rnn_keeps_the_rules_of_cudnn():
    rnn = nn.GRU(1, 2).to(DEVICE)
    short, long = torch.zeros(3, 2, 1, device=DEVICE), torch.zeros(65_536, 1, 1, device=DEVICE)
    for inputs in (long, pack_padded_sequence(long, [65_536])):
        with pytest.raises(RuntimeError, match="65535 positions"):
            rnn(inputs)
    with pytest.raises(RuntimeError, match="one device"):
        rnn(short.cpu())
    with pytest.raises(RuntimeError, match="contiguous"):
        rnn(short, torch.zeros(1, 2, 2, device=DEVICE).transpose(1, 2))
    with pytest.raises(RuntimeError, match="lengths"):
        torch._pack_padded_sequence(short, torch.tensor([3, 2], device=DEVICE), False)
    with pytest.raises(RuntimeError, match="training mode"):
        rnn.eval()(short)[0].sum().backward()


def test_sparse_gradients_add_up():
    table = nn.Embedding(4, 1, sparse=True).to(DEVICE)
    ids = torch.tensor([1, 1, 3], device=DEVICE)
    for _ in range(2):
        (table(ids).sum() + table(ids[2:]).sum()).backward()
    assert table.weight.grad.is_sparse
    assert table.weight.grad.cpu().to_dense().flatten().tolist() == [0, 4, 0, 4]


@pytest.mark.filterwarnings("ignore:.*does not have many workers", "ignore:.*LeafSpec")
def test_lightning_takes_it_for_a_gpu():
    devices = []

    class Regression(pl.LightningModule):
        def __init__(self):
            super().__init__()
            self.weight = nn.Parameter(torch.zeros(1))

        def training_step(self, batch):
            devices.extend([batch.device, self.weight.device])
            return (self.weight - batch).square().sum()

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), lr=0.5)

    model = Regression()
    with as_lightning_gpu():
        trainer = pl.Trainer(accelerator="gpu", devices=1, max_epochs=1, barebones=True)
        trainer.fit(model, DataLoader(torch.tensor([3.0])))
    assert devices == [DEVICE, DEVICE]
    assert model.weight.tolist() == [3]
    with pytest.raises(Exception, match="No supported gpu"):
        pl.Trainer(accelerator="gpu")


def test_code_that_does_not_name_the_device_is_undisturbed():
    assert not torch.accelerator.is_available()
    with pytest.warns(UserWarning, match="no accelerator"):
        assert next(iter(DataLoader(torch.ones(1), pin_memory=True))).is_cpu
    with torch.random.fork_rng():
        drawn = torch.rand(1)
    assert torch.rand(1) == drawn
    weight = nn.Parameter(torch.zeros(1))
    weight.sum().backward()
    torch.optim.AdamW([weight], lr=1, fused=True).step()
    assert weight.item() == pytest.approx(-1)
