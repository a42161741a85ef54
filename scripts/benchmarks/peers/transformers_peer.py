"""A Transformers fine-tune with the defaults of its `run_ner` example, in a bare loop.

Those are AdamW at 5e-5 with no weight decay, falling linearly to 0, batches of 8 sentences,
gradients clipped to norm 1, and a label on each word's first piece. Its 3 epochs are too few for a
small corpus, so it gets 12, and the best of every second one on dev is kept. Batches are grouped
by length, as the Trainer can group them, which spares it most of the padding.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
import transformers
from transformers.trainer_pt_utils import get_length_grouped_indices

import neurotag

Tagged = list[tuple[list[str], list[str]]]
RATE, BATCH, EPOCHS = 5e-5, 8, 12
IGNORED = -100  # the label of a piece that has no loss


def pieces_of(tokenizer: Any, sentences: list[list[str]]) -> tuple[Any, list[list[int]]]:
    """Give a batch's tensors, and the position of each word's first piece."""
    pieces = tokenizer(sentences, is_split_into_words=True, padding=True, return_tensors="pt")
    firsts = [
        [pieces.word_to_tokens(row, word).start for word in range(len(tokens))]
        for row, tokens in enumerate(sentences)
    ]
    return pieces, firsts


def train(
    sentences: Tagged, dev: Tagged, encoder: str, seed: int, folder: str, bf16: bool
) -> tuple[float, dict[int, float]]:
    """Fine-tune `encoder`, perhaps in mixed precision, and save its best epoch.

    Give the CPU seconds taken, and the dev F1 by epoch.
    """
    transformers.set_seed(seed)
    names = sorted({tag for _, tags in sentences for tag in tags})
    tokenizer = transformers.AutoTokenizer.from_pretrained(encoder, add_prefix_space=True)
    model = transformers.AutoModelForTokenClassification.from_pretrained(
        encoder, id2label=dict(enumerate(names)), label2id={n: i for i, n in enumerate(names)}
    )
    optimizer = torch.optim.AdamW(model.parameters(), RATE, weight_decay=0, fused=True)
    steps = EPOCHS * math.ceil(len(sentences) / BATCH)
    schedule = transformers.get_linear_schedule_with_warmup(optimizer, 0, steps)
    begin, scores = time.process_time(), {}
    for epoch in range(1, EPOCHS + 1):
        model.train()
        order = get_length_grouped_indices([len(tokens) for tokens, _ in sentences], BATCH)
        for start in range(0, len(sentences), BATCH):
            batch = [sentences[i] for i in order[start : start + BATCH]]
            pieces, firsts = pieces_of(tokenizer, [tokens for tokens, _ in batch])
            labels = torch.full_like(pieces["input_ids"], IGNORED)
            for row, (_, tags) in enumerate(batch):
                labels[row, firsts[row]] = torch.tensor([names.index(tag) for tag in tags])
            with torch.autocast("cpu", enabled=bf16):
                loss = model(**pieces, labels=labels).loss
            loss.backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1)
            optimizer.step()
            schedule.step()
            optimizer.zero_grad()
        if epoch % 2 == 0:
            with torch.autocast("cpu", enabled=bf16):
                found = tag(tokenizer, model.eval(), [tokens for tokens, _ in dev])
            scores[epoch] = 100 * neurotag.score([tuple(pair) for pair in dev], found)["f1"]
            print(f"Epoch {epoch}: dev F1 {scores[epoch]:.2f}", flush=True)
            if scores[epoch] == max(scores.values()):
                tokenizer.save_pretrained(folder)
                model.save_pretrained(folder)
    return time.process_time() - begin, scores


@torch.no_grad()
def tag(tokenizer: Any, model: Any, sentences: list[list[str]]) -> list[list[str]]:
    """Tag sentences. Those of like length share a batch, which spares it most of the padding."""
    order = sorted(range(len(sentences)), key=lambda i: len(sentences[i]))
    tags: dict[int, list[str]] = {}
    for start in range(0, len(order), BATCH):
        rows = order[start : start + BATCH]
        pieces, firsts = pieces_of(tokenizer, [sentences[i] for i in rows])
        best = model(**pieces).logits.argmax(2)
        for i, own, places in zip(rows, best, firsts, strict=True):
            tags[i] = [model.config.id2label[label] for label in own[places].tolist()]
    return [tags[i] for i in range(len(sentences))]


def load(folder: str) -> Callable[[list[list[str]]], list[list[str]]]:
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    model = transformers.AutoModelForTokenClassification.from_pretrained(folder)
    return partial(tag, tokenizer, model)
