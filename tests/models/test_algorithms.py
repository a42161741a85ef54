import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import task_of, toy_sentences, train_small, write, write_columns
from torch.testing import assert_close

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.config.decoder import Decoder
from neurotag.features.sparse.key_index import KeyIndex
from neurotag.features.targets import Targets
from neurotag.features.text_batch import text_batch
from neurotag.features.word_dropout import dropout_rates, word_dropout
from neurotag.features.words import WordTypes
from neurotag.model import AutoregressiveHead, BiLstm, CrfHead, MemmHead, SoftmaxHead
from neurotag.model.dropout import Dropout
from neurotag.model.heads.chain import EncoderOutput
from neurotag.model.heads.decoding import decode
from neurotag.model.losses import Margin
from neurotag.tags.schemes import PREFIXES, Scheme, find_spans
from neurotag.tags.tagset import TagSet
from neurotag.training.optimizers import RowAdagrad, RowSgd

PLAIN = TagSet(["a", "b", "c"])
PATHS = torch.tensor(list(itertools.product(range(3), repeat=3)))


def random_head(kind, **options):
    """A head, and one sentence's output repeated once for each path."""
    torch.manual_seed(0)
    head = kind(4, PLAIN, **options).requires_grad_(False)
    for weights in head.parameters():
        weights.normal_()
    emissions, encoded = torch.randn(1, 3, 3), torch.randn(1, 3, 4)
    mask = torch.ones(27, 3, dtype=torch.bool)
    return head, EncoderOutput(emissions.repeat(27, 1, 1), encoded.repeat(27, 1, 1), mask)


def test_memm_is_a_product_of_softmaxes_and_greedy_follows_them():
    head, output = random_head(MemmHead)
    moves, chain = head.transitions(), head(output)

    def step(t, previous):
        return (
            output.emissions[0, t] + moves[previous, :-1] + (t == 2) * moves[:-1, -1]
        ).log_softmax(0)

    expected = [step(0, 3)[a] + step(1, a)[b] + step(2, b)[c] for a, b, c in PATHS]
    assert_close(chain.score(PATHS), torch.stack(expected))
    greedy = [3]
    for t in range(3):
        greedy.append(int(step(t, greedy[-1]).argmax()))
    assert chain.beam(1)[0].tolist() == greedy[1:]


def test_history_head_is_a_distribution_that_a_wide_beam_searches_exactly():
    head, output = random_head(AutoregressiveHead, hidden=5)
    chain = head(output)
    p = chain.log_prob(PATHS).exp()
    assert p.sum().item() == pytest.approx(1)
    assert chain.beam(27)[0].tolist() == PATHS[p.argmax()].tolist()
    assert_close(chain.nbest(27).scores[0].exp().float(), p.sort(descending=True).values)
    assert_close(chain.window_marginals(PATHS).prod(1)[:, 0], p)


@pytest.mark.parametrize("cost", [0, 1])
def test_perceptron_and_hinge_losses(cost):
    head, output = random_head(CrfHead)
    scores = head(output).score(PATHS)
    hamming = (PATHS[:, None] != PATHS).sum(2)
    expected = ((scores + cost * hamming).amax(1) - scores).sum()
    assert_close(Margin(cost, "viterbi")(head, output, Targets(PATHS, None)), expected)


def test_posterior_decoding_takes_each_likeliest_tag():
    head, output = random_head(CrfHead)
    chain = head(output)
    assert torch.equal(decode(chain, head, Decoder("posterior")), chain.marginals().argmax(2))


@pytest.mark.parametrize("kind", [CrfHead, SoftmaxHead, MemmHead])
def test_partial_likelihood_sums_the_paths_that_agree(kind):
    head, output = random_head(kind)
    allowed = torch.tensor(PLAIN.allowed([None, ("a", "c"), "b"])).float().log()
    each = head.log_likelihood(output, Targets(PATHS, None))
    expected = each[(PATHS[:, 1] != 1) & (PATHS[:, 2] == 1)].logsumexp(0)
    assert_close(head.log_likelihood(output, Targets(None, allowed))[0], expected)


@pytest.mark.parametrize("model", ["linear_crf", "hmm_trigram"])
@pytest.mark.parametrize("name", PREFIXES)
def test_span_probabilities_and_the_users_scheme(model, name):
    scheme = Scheme(name)
    touching = Sentence(["Ada", "Ada"], ["B-PER", "B-PER"])
    sentences = [
        Sentence(s.tokens, scheme.write(find_spans(s.tags), len(s.tags)))
        for s in [*toy_sentences(40), touching]
    ]
    tagger = train_small(model=model, epochs=1, train=sentences)
    assert {tag for s in sentences for tag in s.tags} <= set(tagger.tags)
    for prediction in tagger.predict([["Ada", "Li", "Na", "Chen"], ["Li", "Na", "Na", "Chen"]]):
        paths = prediction.nbest(500)
        assert prediction.spans and not scheme.ill_formed(prediction.tags)
        for span in prediction.spans:
            mass = sum(
                p for tags, p in paths if (span.type, span.start, span.end) in find_spans(tags)
            )
            assert span.probability == pytest.approx(mass, abs=1e-4)


def test_hmm_on_a_worked_example():
    sentences = [Sentence(["they", "fish"], ["N", "V"])] * 30 + [Sentence(["fish"], ["N"])] * 10
    faint = ["model.head.smoothing=1e-9", "model.emissions.word_smoothing=1e-9"]
    hmm = train_small(*faint, model="hmm", train=sentences, dev=sentences)
    # P(they | N) * P(V | N), less the one count in 40 that is kept for new words.
    assert math.exp(hmm.log_probability([["they", "fish"]])[0]) == pytest.approx(
        0.75 * 0.75, rel=0.04
    )
    drawn = hmm.sample(400)
    assert sum(s.tags == ["N", "V"] for s in drawn) / 400 == pytest.approx(0.75, abs=0.06)
    assert all(s.tokens[1:] in ([], ["fish"]) for s in drawn)
    assert train_small(model="unigram", train=sentences).predict([["fish"]])[0].tags == ["V"]


@pytest.mark.parametrize("model", ["hmm", "hmm_trigram"])
def test_hmm_tables_are_distributions_and_an_unknown_word_spoils_nothing(model):
    hmm = train_small(model=model)
    emissions, moves = (
        task_of(hmm).scorers["emissions"].log_probabilities,
        task_of(hmm).head.log_probabilities,
    )
    for totals in (emissions.exp().sum(0), moves.exp().sum(-1)):
        assert_close(totals, torch.ones_like(totals))
    [prediction] = hmm.predict([["The", "ꙮ", "is", "in", "the", "blorfing", "garden", "."]])
    assert [prediction.tags[i] for i in (0, 3, 4, 7)] == ["DET", "ADP", "DET", "PUNCT"]


def test_templates_extra_columns_and_gazetteers(cli):
    sentences = [Sentence(["x", "Port", "Ellen"], ["a", "b", "c"], [["N", "V", "N"]])] * 3
    write_columns("train", sentences)
    write("places", "port ellen\nLima\n")
    templates = "model.features.templates=['lower[-1] suffix2', 'extra[+1]', gazetteer, is_title]"
    options = ["data.features=[2]", "model.features.gazetteers=places", "data.train=train"]
    tagger = train_small(templates, *options, model="linear_crf", output_dir="run")
    extractor = task_of(tagger).scorers["features"].featurizer.extractor
    new = Sentence(["x", "Port", "Ellen", "LIMA"], features=[["N", "V", "N", "?"]])
    rows = extractor.rows(text_batch([new, new]), {}).tolist()
    assert rows[:4] == rows[4:]
    assert [{extractor.describe(row) for row in token if row} for token in rows[:4]] == [
        {"lower[-1]=<edge> suffix2=x", "extra1[+1]=V", "gazetteer1=no", "is_title=no"},
        {"lower[-1]=x suffix2=rt", "extra1[+1]=N", "gazetteer1=first", "is_title=yes"},
        {"lower[-1]=port suffix2=en", "gazetteer1=last", "is_title=yes"},
        {"extra1[+1]=<edge>", "is_title=no"},
    ]
    listed = cli("inspect", "checkpoint=run", "top=3").out
    assert "gazetteer1=first" in listed and "a -> b" in listed and "least likely" in listed
    with pytest.raises(NeurotagError, match="1 extra column"):
        tagger.predict([["x"]])


@pytest.mark.parametrize("model", ["bilstm_crf", "linear_crf"])
def test_numeric_vectors_in_place_of_words(model):
    frames = np.random.default_rng(0).normal(500, 50, (80, 6, 3))
    data = [
        {"vectors": x.tolist(), "tags": ["up" if v > 500 else "down" for v in x[:, 1]]}
        for x in frames
    ]
    tagger = train_small(model=model, epochs=10, train=data)
    assert tagger.predict([np.array([[500, 600, 500], [500, 400, 500]])])[0].tags == ["up", "down"]
    with pytest.raises(NeurotagError, match="vector of 3 numbers"):
        tagger.predict([["word"]])


def test_composed_and_decomposed_accents_look_alike(ner_run):
    composed, decomposed = neurotag.load(ner_run).predict([["Zoé", "left"], ["Zoe\u0301", "left"]])
    assert decomposed.tokens[0] == "Zoe\u0301"
    assert decomposed.confidences == pytest.approx(composed.confidences, abs=1e-6)


@pytest.mark.parametrize("layers", [1, 2])
def test_padding_does_not_change_the_lstm(layers):
    torch.manual_seed(0)
    encoder, table = BiLstm(5, 4, layers, 0).requires_grad_(False), torch.randn(7, 5)
    ids, lengths = torch.randint(7, (3, 6)), [6, 1, 4]
    mask = torch.arange(6) < torch.tensor(lengths)[:, None]
    expected = []
    for row, length in zip(ids, lengths, strict=True):
        vectors = table[row[:length]]
        for layer in encoder.layers:  # torch's own bidirectional LSTM, with no padding
            vectors = layer(vectors)[0]
        expected.append(vectors)
    assert_close(encoder(table[ids], mask)[mask], torch.cat(expected))


def test_dropout_keeps_the_mean():
    dropped = Dropout(0.25)(torch.ones(100_001))
    assert dropped.unique().tolist() == pytest.approx([0, 4 / 3])
    assert dropped.mean().item() == pytest.approx(1, abs=0.01)


def descend(optimizer, table, batches):
    history = []
    for rows in batches:
        optimizer.zero_grad()
        (table(torch.tensor(rows)) - 1).square().sum().backward()
        optimizer.step()
        history.append(table.weight.detach().clone())
    return torch.stack(history)


def test_row_optimisers():
    batches = [[0, 1, 1], [2], [0], [1, 2]]
    ours, theirs = (
        torch.nn.Embedding(4, 2, sparse=s, _weight=torch.zeros(4, 2)) for s in (True, False)
    )
    optimizer = RowAdagrad(ours.parameters(), 0.1, l2=0, average=True, initial=0.5)
    history = descend(optimizer, ours, batches)
    dense = torch.optim.Adagrad(theirs.parameters(), 0.1, initial_accumulator_value=0.5)
    assert_close(history, descend(dense, theirs, batches))
    assert_close(optimizer.averages()[ours.weight], history.mean(0))
    assert torch.equal(ours.weight, history[-1])

    # A row that waits pays for every step that it missed.
    table = torch.nn.Embedding(2, 1, sparse=True, _weight=torch.ones(2, 1))
    history = descend(
        RowSgd(table.parameters(), 0.1, l2=0.01, average=False), table, [[0]] * 9 + [[1]]
    )
    assert history[8, 1].item() == 1
    assert history[9, 1].item() == pytest.approx(0.999**10, abs=1e-4)


@pytest.mark.slow
@given(
    st.lists(st.integers(-(2**63), 2**63 - 2), unique=True),
    st.lists(st.integers(-(2**63), 2**63 - 1)),
)
def test_key_index_is_a_dictionary(keys, others):
    index = KeyIndex(np.array(keys, np.int64), np.arange(len(keys)), missing=-1)
    expected = [keys.index(key) if key in keys else -1 for key in keys + others]
    assert index.find(np.array(keys + others, np.int64)).tolist() == expected


def test_a_word_loses_its_rarest_attributes_first():
    draws = WordTypes(map(str, range(4000)), rng=np.random.default_rng(0)).dropout_draws
    ids = np.ones(4000, np.int64)
    rare, common = (word_dropout(ids, dropout_rates([1, n], 1), draws) == 0 for n in (1, 9))
    assert (rare.mean(), common.mean()) == pytest.approx((0.5, 0.1), abs=0.03)
    assert rare[common].all()


@pytest.mark.slow
def test_a_shy_model_is_balanced_on_dev():
    # In training "Lima" is more often outside a span than in one; in dev it is always in one.
    inside, outside = (Sentence(["to", "Lima"], ["O", tag]) for tag in ("B-LOC", "O"))
    known = Sentence(["to", "Köln"], ["O", "B-LOC"])
    data = {"train": [inside] * 42 + [outside] * 58 + [known] * 50, "dev": [inside, known] * 60}
    # One batch an epoch and only the last one scored, so that no lucky epoch can be chosen.
    steady = ["trainer.batch_tokens=1000", "trainer.check_val_every_n_epoch=30"]
    for balance, tag in ((True, "B-LOC"), (False, "O")):
        options = [f"trainer.balance={balance}", "model.features.dropout=0", *steady]
        tagger = train_small(*options, model="linear_crf", epochs=30, **data)
        assert tagger.predict([inside])[0].tags == ["O", tag]
