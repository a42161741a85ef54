"""A Transformers fine-tune with the defaults of its `run_ner` example, in a bare loop.

Those are AdamW at 5e-5 with no weight decay, falling linearly to 0 over 3 epochs, batches of 8
sentences, gradients clipped to norm 1, and a label on each word's first piece.
"""

import math
import random
import time
from collections.abc import Callable
from typing import Any

import torch
import transformers

Tagged = list[tuple[list[str], list[str]]]
RATE, BATCH, EPOCHS = 5e-5, 8, 3
IGNORED = -100  # the label of a piece that has no loss


def pieces_of(tokenizer: Any, sentences: list[list[str]]) -> tuple[Any, list[list[int]]]:
    """Give a batch's tensors, and the position of each word's first piece."""
    pieces = tokenizer(sentences, is_split_into_words=True, padding=True, return_tensors="pt")
    firsts = [
        [pieces.word_to_tokens(row, word).start for word in range(len(tokens))]
        for row, tokens in enumerate(sentences)
    ]
    return pieces, firsts


def train(sentences: Tagged, encoder: str, seed: int, folder: str, bf16: bool) -> float:
    """Fine-tune `encoder`, perhaps in mixed precision, save it, and give the CPU seconds taken."""
    transformers.set_seed(seed)
    names = sorted({tag for _, tags in sentences for tag in tags})
    tokenizer = transformers.AutoTokenizer.from_pretrained(encoder, add_prefix_space=True)
    model = transformers.AutoModelForTokenClassification.from_pretrained(
        encoder, id2label=dict(enumerate(names)), label2id={n: i for i, n in enumerate(names)}
    ).train()
    optimizer = torch.optim.AdamW(model.parameters(), RATE, weight_decay=0, fused=True)
    steps = EPOCHS * math.ceil(len(sentences) / BATCH)
    schedule = transformers.get_linear_schedule_with_warmup(optimizer, 0, steps)
    begin = time.process_time()
    for _ in range(EPOCHS):
        random.shuffle(sentences)
        for start in range(0, len(sentences), BATCH):
            batch = sentences[start : start + BATCH]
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
    seconds = time.process_time() - begin
    tokenizer.save_pretrained(folder)
    model.save_pretrained(folder)
    return seconds


def load(folder: str) -> Callable[[list[list[str]]], list[list[str]]]:
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    model = transformers.AutoModelForTokenClassification.from_pretrained(folder)

    @torch.inference_mode()
    def tag(sentences: list[list[str]]) -> list[list[str]]:
        """Sentences of like length share a batch, which spares it most of the padding."""
        order = sorted(range(len(sentences)), key=lambda i: len(sentences[i]))
        tags: dict[int, list[str]] = {}
        for start in range(0, len(order), BATCH):
            rows = order[start : start + BATCH]
            pieces, firsts = pieces_of(tokenizer, [sentences[i] for i in rows])
            best = model(**pieces).logits.argmax(2)
            for i, own, places in zip(rows, best, firsts, strict=True):
                tags[i] = [model.config.id2label[label] for label in own[places].tolist()]
        return [tags[i] for i in range(len(sentences))]

    return tag
