"""The layers that work another way on a GPU give the CPU's answers."""

import copy

import pytest
import torch
from simulated_device import DEVICE, MAX_RNN_POSITIONS, count_synchronisations
from torch.nn.utils.rnn import PackedSequence
from torch.testing import assert_close

from neurotag.features.words import WordTypes
from neurotag.model import AutoregressiveHead, BiGru, BiLstm, CharCnn
from neurotag.model.heads.chain import EncoderOutput
from neurotag.model.tensors import to_device
from neurotag.tags.tagset import TagSet


def outputs_and_gradients(module, compute, device):
    module = copy.deepcopy(module).to(device)
    outputs = compute(module, device)
    outputs.square().sum().backward()
    return [tensor.cpu() for tensor in (outputs, *(w.grad for w in module.parameters()))]


@pytest.mark.parametrize("kind", [BiLstm, BiGru])
@pytest.mark.parametrize("lengths", [[3, 6, 1, 6, 4], [2]])
@pytest.mark.parametrize("knows_lengths", [True, False])
def test_a_packed_encoder_agrees_with_the_cpu(kind, lengths, knows_lengths):
    torch.manual_seed(0)
    encoder, vectors = kind(3, hidden=4, layers=2, dropout=0), torch.randn(len(lengths), 6, 3)
    mask = torch.arange(6) < torch.tensor(lengths)[:, None]

    def encode(module, device):
        real = mask.to(device)
        return module(vectors.to(device), real, lengths if knows_lengths else None)[real]

    found = outputs_and_gradients(encoder, encode, DEVICE)
    assert_close(found, outputs_and_gradients(encoder, encode, "cpu"))


def test_each_layer_is_one_packed_call_for_which_the_host_does_not_wait():
    encoder, calls = BiLstm(3, hidden=4, layers=2, dropout=0.5).to(DEVICE), []
    for layer in encoder.layers:
        layer.register_forward_pre_hook(lambda _, inputs: calls.append(inputs[0]))
    vectors = torch.ones(2, 3, 3, device=DEVICE)
    mask = torch.tensor([[True, False, False], [True, True, True]], device=DEVICE)
    with count_synchronisations() as waits:
        encoder(vectors, mask, [1, 3]).sum().backward()
    assert not waits
    assert [(type(call), len(call.data)) for call in calls] == [(PackedSequence, 4)] * 2


@torch.no_grad()
def test_an_encoder_reads_more_positions_than_cudnn_takes():
    torch.manual_seed(0)
    time = MAX_RNN_POSITIONS + 9
    encoder, vectors = BiLstm(1, hidden=2, layers=1, dropout=0), torch.randn(1, time, 1)
    expected = encoder.layers[0](vectors)[0]
    mask = torch.ones(1, time, dtype=torch.bool, device=DEVICE)
    found = encoder.to(DEVICE)(vectors.to(DEVICE), mask, [time])
    assert_close(found.cpu(), expected)


@torch.no_grad()
def test_the_history_head_reads_more_positions_than_cudnn_takes(monkeypatch):
    torch.manual_seed(0)
    head, tags = AutoregressiveHead(2, TagSet(["a", "b"]), hidden=2), torch.randint(2, (1, 11))
    output = EncoderOutput(torch.randn(1, 11, 2), torch.randn(1, 11, 2), torch.ones(1, 11) > 0)
    expected = head(output).conditionals(tags)
    # A smaller limit, since a GRU on a CPU takes seconds to reach the real one.
    monkeypatch.setattr("simulated_device.MAX_RNN_POSITIONS", 4)
    monkeypatch.setattr("neurotag.model.encoders._CUDNN_POSITIONS", 4)
    found = head.to(DEVICE)(to_device(output, DEVICE)).conditionals(tags.to(DEVICE))
    assert_close(found.cpu(), expected)


@pytest.mark.parametrize("kind", [BiLstm, BiGru])
@pytest.mark.parametrize("most_positions", [2, 9], ids=["in stretches", "packed"])
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_autocast_leaves_an_encoder_in_float32(monkeypatch, kind, most_positions, dtype):
    monkeypatch.setattr("neurotag.model.encoders._CUDNN_POSITIONS", most_positions)
    encoder = kind(3, hidden=4, layers=2, dropout=0).to(DEVICE)
    vectors = torch.randn(2, 5, 3).to(DEVICE, dtype)  # as a layer before it would give them
    mask = torch.ones(2, 5, dtype=torch.bool, device=DEVICE)
    with torch.autocast(DEVICE.type, dtype):
        found = encoder(vectors, mask)
        assert torch.is_autocast_enabled(DEVICE.type)
    assert_close(found.cpu(), encoder(vectors.float(), mask).cpu(), atol=0, rtol=0)


def test_the_character_cnn_agrees_with_the_cpu():
    torch.manual_seed(0)
    cnn = CharCnn("abc", embedding_width=4, width=5, window=3)
    arrays = cnn.featurizer(WordTypes(["", "abc", "aaaaaa", "x", "cab"]))

    def embed(module, device):
        return module(**to_device(arrays, torch.device(device)))

    found = outputs_and_gradients(cnn, embed, DEVICE)
    assert_close(found, outputs_and_gradients(cnn, embed, "cpu"))
