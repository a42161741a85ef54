"""Data given as text and offsets: the score that is reported is the one that `predict` earns."""

import json
import logging
import random
import shutil
from pathlib import Path

import pytest
from support import metrics_of, records, train_small, write, write_columns, write_records

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.text.learned.affixes import LearnedAffixes
from neurotag.text.segmenter import Segmenter
from neurotag.training.build.affixes import learn_affixes

NAMES = {"PER": ["김도란", "박은서", "이하은", "최민"], "LOC": ["서울", "부산", "대구", "광주"]}
WORDS = ["학교", "사람", "어제", "바다", "친구"]
PARTICLES = ["은", "에", "에서", "를", "에서는", ""]
KEPT = Path(__file__).parents[1] / "checkpoints"
QUICK = {"model": "linear_crf", "epochs": 3, "logger": "none"}


def korean(count, seed, particles=PARTICLES):
    """Records in which names and other words take the same particles."""
    chance, found = random.Random(seed), []
    for _ in range(count):
        text, spans = "", []
        for kind in chance.choices(["PER", "LOC", None], k=3):
            word = chance.choice(NAMES.get(kind, WORDS))
            spans += [[len(text), len(text) + len(word), kind]] if kind else []
            text += f"{word}{chance.choice(particles)} "
        found.append({"text": f"{text}갔다.", "spans": spans})
    return found


def f1_of(gold, found):
    """Score each record's spans, given as (start, end, type)."""
    right = sum(len({*map(tuple, a)} & {*map(tuple, b)}) for a, b in zip(gold, found, strict=True))
    return 2 * right / (sum(map(len, gold)) + sum(map(len, found)))


def earned(tagger, data, task="tags", field="spans"):
    found = [
        [(s.start_char, s.end_char, s.type) for p in own for s in p.tasks[task].spans]
        for own in (tagger.predict_text(record["text"]) for record in data)
    ]
    return f1_of([record[field] for record in data], found)


# One particle of the scored data is new, so that some of its spans cannot be found.
DEV, TEST = (korean(30, seed, [*PARTICLES, "부터"]) for seed in (1, 2))


@pytest.mark.slow
def test_a_run_learns_to_cut_and_reports_what_predict_earns(cli):
    for name, data in (("train", korean(80, 0)), ("dev", DEV), ("test", TEST)):
        write_records(f"{name}.jsonl", *data)
    files = [f"data.{name}={name}.jsonl" for name in ("train", "dev", "test")]
    printed = cli("train", *files, "model=linear_crf", "trainer.max_epochs=3", "output_dir=run")
    assert "inside a word, so the model cuts words" in printed.err
    remarks = printed.err.replace("offsets in characters with the end exclusive", "")
    assert "offsets" not in remarks and "tokens miss an edge" in printed.out
    metrics = metrics_of("run")
    assert 0.7 < metrics["test"]["f1"] < 1 and metrics["test"]["unreachable_spans"] > 0
    assert metrics["dev"]["f1"] == pytest.approx(earned(neurotag.load("run"), DEV))
    epochs = [line for line in printed.err.splitlines() if line.startswith("epoch")]
    assert f"{100 * metrics['dev']['f1']:.2f}" in epochs[metrics["best_epoch"] - 1]

    cli("export", "checkpoint=run", "output=model.onnx")
    for model in ("run", "model.onnx"):
        cli("predict", f"checkpoint={model}", "input=test.jsonl", "output=found.jsonl")
        lines = records(Path("found.jsonl").read_text(encoding="utf-8"))
        found = [[(s["start_char"], s["end_char"], s["type"]) for s in r["spans"]] for r in lines]
        each = [
            f1_of([record["spans"] for record in TEST], found),
            earned(neurotag.load(model), TEST),
            neurotag.evaluate(model, "test.jsonl", report="page.html")["f1"],
            neurotag.evaluate(model, list(neurotag.read("test.jsonl")))["f1"],
            neurotag.score("test.jsonl", "found.jsonl")["f1"],
        ]
        assert each == pytest.approx([metrics["test"]["f1"]] * len(each))


def test_a_model_of_whole_words_gets_no_help_from_the_gold_edges(ner_run):
    data = [{"text": "Adas left Lima.", "spans": [[0, 3, "PER"], [10, 14, "LOC"]]}]
    metrics = neurotag.evaluate(ner_run, data, report="page.html")
    assert (metrics["tokens"], metrics["recall"], metrics["unreachable_spans"]) == (4, 0.5, 1)
    assert metrics["f1"] == earned(neurotag.load(ner_run), data)
    assert "<bdi>Ada</bdi>" in Path("page.html").read_text(encoding="utf-8")


def test_a_document_keeps_a_sentence_break_that_a_gold_span_crosses(ner_run, cli):
    write("a.txt", "It rained in Port! Ellen left Lima.\n")
    write("a.ann", "T1\tLOC 13 24\tPort! Ellen\nT2\tLOC 30 34\tLima\n")
    assert len(list(neurotag.read("a.ann"))) == 1
    metrics = neurotag.evaluate(ner_run, "a.ann")
    assert (metrics["sentences"], metrics["recall"], metrics["unreachable_spans"]) == (2, 0.5, 1)
    cli("predict", f"checkpoint={ner_run}", "input=a.ann", "output=found.jsonl")
    assert neurotag.score("a.ann", "found.jsonl")["f1"] == metrics["f1"]


def test_particles_in_a_tokenised_document_are_not_taken_for_slips(cli):
    write("a.txt", "서울에 갔다 .\n" * 4)
    write("a.ann", "".join(f"T{i}\tLOC {9 * i} {9 * i + 2}\t서울\n" for i in range(4)))
    tagger = train_small(train="a.ann", dev="a.ann", output_dir="run", **QUICK)
    assert records(cli("predict", "checkpoint=run", "input=a.ann").out)[0]["tokens"] == [
        "서울",
        "에",
        "갔다",
        ".",
    ]
    assert neurotag.evaluate(tagger, "a.ann")["tokens"] == 16


@pytest.mark.slow
def test_nested_spans_and_several_tasks():
    def layered(data):
        for record in data:
            spans = record["spans"]
            surnames = [[start, start + 1, "SURNAME"] for start, _, kind in spans if kind == "PER"]
            places = [span for span in spans if span[2] == "LOC"]
            yield {"text": record["text"], "names": spans + surnames, "places": places}

    train, test = list(layered(korean(60, 0))), list(layered(TEST))
    data = {"label": ["names", "places"], "overlaps": "keep"}
    tagger = train_small(train=train, test=test, data=data, output_dir="run", **QUICK)
    scores = neurotag.evaluate(tagger, test, report="page.html")["tasks"]
    for task in data["label"]:
        expected = pytest.approx(earned(tagger, test, task, task))
        assert scores[task]["f1"] == expected and scores[task]["f1"] > 0.6
        assert metrics_of("run")["test"]["tasks"][task]["f1"] == expected
    assert scores["names"]["inner"]["recall"] > 0


@pytest.mark.slow
def test_a_fold_is_scored_with_the_cuts_of_its_own_model():
    data = [*korean(40, 0), {"text": "서울부터 갔다.", "spans": [[0, 2, "LOC"]]}]
    train_small(train=data, dev=DEV, folds=2, output_dir="run", **QUICK | {"epochs": 1})
    assert sum(fold.get("unreachable_spans", 0) for fold in metrics_of("run")["folds"]) == 1


@pytest.mark.slow
def test_a_resumed_run_a_student_and_a_tuned_model_keep_the_cuts():
    write("raw.txt", " ".join(record["text"] for record in korean(100, 3)))
    for epochs in (2, 3):
        settings = QUICK | {"epochs": epochs, "resume": epochs == 3}
        train_small(train=korean(60, 0), dev=DEV, output_dir="first", **settings)
    assert metrics_of("first")["epochs"] == 3
    taught = {"teacher": "first", "data": {"unlabelled": "raw.txt"}}
    student = train_small(output_dir="student", **taught, **QUICK)
    assert earned(student, korean(20, 4)) > 0.8
    more = korean(20, 5, ["부터"])
    tuned = train_small(train=more, dev=more, init_from="first", output_dir="tuned", **QUICK)
    assert tuned.predict_text("서울부터 부산에")[0].tokens == ["서울", "부터", "부산", "에"]


def test_fine_tuning_adds_no_cut_where_the_old_ones_reach_every_span(capsys):
    first = train_small(train=korean(60, 0), dev=DEV, output_dir="first", **QUICK)
    more = korean(20, 5, ["은를"])  # which is two of the old suffixes, and would be one new one
    settings = {"train": more, "dev": more, "init_from": "first", **QUICK}
    assert train_small(output_dir="tuned", **settings).info.segmentation == first.info.segmentation
    train_small("data.learn_segmentation=false", output_dir="bare", **settings)
    assert "The affixes that init_from has learned are not kept" in capsys.readouterr().err


def test_a_kept_checkpoint_cuts_as_it_did():
    tagger = neurotag.load(KEPT / "format2_offsets/affixes.ckpt")
    [found] = tagger.predict_text("최민은 서울에서는 갔다.")
    assert found.tokens == ["최민", "은", "서울", "에서는", "갔다", "."]
    assert [(span.type, span.text) for span in found.spans] == [("PER", "최민"), ("LOC", "서울")]


def cuts_of(data):
    return learn_affixes(neurotag.read(data), Segmenter())


def pieces(cuts, word):
    return "|".join(word[a:b] for a, b in cuts(word, [(0, len(word))]))


def test_which_cuts_a_corpus_calls_for():
    def cut(word, *examples):
        marked = [example.replace("]", "[").split("[") for example in examples * 2]
        data = [{"text": a + b + c, "spans": [[len(a), len(a + b), "X"]]} for a, b, c in marked]
        return pieces(cuts_of(data), word)

    assert cut("학교에서는", "[서울]에서", "[민수]는") == "학교|에서|는"
    assert cut("ובחיפה", "ב[עכו]", "ו[דנה]") == "ו|ב|חיפה"
    assert cut("İzmir’den", "[Ankara]'da", "[Ali]'nin") == "İzmir|’den"


def test_a_character_is_a_cue_where_what_follows_the_spans_never_repeats():
    texts = ["부산시청앞", "대구시외곽", "광주시내버스", "인천시교육청"]
    cuts = cuts_of([{"text": text, "spans": [[0, 3, "LOC"]]} for text in texts])
    assert pieces(cuts, "수원시도서관") == "수원시|도서관"


def test_characters_are_tagged_where_affixes_would_not_do():
    texts = ["xalimaqi", "yboslowu", "zckievre", "wdbernto"]
    cuts = cuts_of([{"text": text, "spans": [[2, 6, "LOC"]]} for text in texts])
    assert cuts == LearnedAffixes(everywhere=True) and pieces(cuts, "ne\u0301e") == "n|e\u0301|e"


def test_a_few_slips_call_for_no_cuts():
    slip, sound = ({"text": "in Limas", "spans": [[3, end, "LOC"]]} for end in (7, 8))
    assert cuts_of([slip] * 3 + [sound] * 200) is None


GOLD = [{"text": "Mira Tolk left Oslo.", "spans": [[0, 9, "PER"], [15, 19, "LOC"]]}]


@pytest.mark.parametrize(
    ("spans", "precision", "recall"),
    [
        ([[0, 7, "PER"], [15, 19, "LOC"]], 0.5, 0.5),
        ([[0, 8, "PER"], [15, 18, "LOC"]], 0, 0),
        ([[0, 10, "PER"], [14, 19, "LOC"]], 1, 1),  # as tools that count a word's space give them
        ([[0, 9, "PER"], [2, 7, "PER"], [15, 17, "LOC"], [17, 19, "LOC"]], 0.25, 0.5),
    ],
)
@pytest.mark.parametrize("more", [{}, {"tokens": ["Mira", "Tolk", "left", "Oslo."]}])
def test_score_takes_the_spans_of_any_tool(spans, precision, recall, more):
    metrics = neurotag.score(GOLD, [{"text": GOLD[0]["text"], "spans": spans, **more}])
    assert (metrics["precision"], metrics["recall"]) == (precision, recall)
    assert metrics["partial_match"]["overlap"]["recall"] == 1


def test_score_takes_offsets_against_tokens_and_other_sentences():
    gold = [Sentence(["Mira", "Tolk"], ["B-PER", "E-PER"]), Sentence(["Oslo"], ["S-LOC"])]
    found = [{"text": "Mira Tolk Oslo", "spans": [[0, 9, "PER"], [10, 13, "LOC"]]}]
    other = [{"text": "Mira Tolk Oslo", "spans": [[0, 14, "PER"]]}]
    metrics = neurotag.score(write_columns("gold", gold), found, against=other)
    assert (metrics["f1"], metrics["accuracy"], metrics["against"]["f1"]) == (0.5, 1, 0)


@pytest.mark.parametrize(
    "placed",
    [{"offsets": [[9, 12], [13, 15], [13, 15], [16, 21]]}, {"offsets": [[0, 1]] * 4}, {}],
)
def test_score_finds_expanded_words_in_the_text_that_was_tagged(placed):
    gold = [{"text": "Ana au Havre", "spans": [[0, 3, "PER"], [7, 12, "LOC"]]}]
    words = {"tokens": ["Ana", "à", "le", "Havre"], "tags": ["O", "O", "O", "B-LOC"]}
    metrics = neurotag.score(gold, [words | placed | {"text": "Ana au Havre"}])
    assert (metrics["precision"], metrics["recall"]) == (1, 0.5)
    with pytest.raises(NeurotagError, match="as JSON Lines or CoNLL-U"):
        neurotag.score(gold, [words])


def test_score_refuses_another_text():
    found = write_records("found.jsonl", {"text": "Mira Tolk left Lima.", "spans": [[0, 4, "PER"]]})
    with pytest.raises(NeurotagError, match=r"found.jsonl, line 1: the text has 'Lima.'.*'Oslo.'"):
        neurotag.score(GOLD, found)


def test_score_warns_of_predictions_that_knew_the_edges(ner_run, caplog):
    data = [{"text": "Adas left Lima.", "spans": [[0, 3, "PER"], [10, 14, "LOC"]]}]
    tagger = neurotag.load(ner_run)
    with caplog.at_level(logging.WARNING):
        assert neurotag.score(data, tagger.predict_text(data[0]["text"]))["recall"] == 0.5
        assert "flatters" not in caplog.text
        neurotag.score(data, tagger.predict(neurotag.read(data)))
    assert "flatters" in caplog.text


@pytest.mark.slow
def test_a_run_that_an_earlier_release_began_resumes_and_is_scored_truly(cli):
    shutil.copytree(KEPT / "format2_offsets", "run")
    data = ["data.train=run/train.jsonl", "data.dev=run/dev.jsonl"]
    printed = cli("train", "output_dir=run", "resume=true", "trainer.max_epochs=3", *data)
    assert "epoch 3/3" in printed.err and "Train it afresh" in printed.err
    dev = [json.loads(line) for line in Path("run/dev.jsonl").read_text().splitlines()]
    assert metrics_of("run")["dev"]["f1"] == pytest.approx(earned(neurotag.load("run"), dev))
