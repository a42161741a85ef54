"""A model learns its treebank's segmentation. The treebanks here are of an invented language."""

import io
import pickle
import random
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import metrics_of, records, write
from udtools import Validator

import neurotag
from neurotag import NeurotagError
from neurotag.text.learned.classifier import RULES_SAY
from neurotag.text.learned.cuts import LearnedCuts
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.multiwords import written_tokens
from neurotag.text.treebank_text import with_text
from neurotag.training.segmentation import learn_steps

QUICK = ["model=linear_crf", "model.features.templates=[lower,suffix2]", "trainer.max_epochs=3"]
QUICK += ["logger=none"]
# A token is FORM/TAG, or FORM=WORD/TAG+WORD/TAG. With ~ no space follows it, and _ is a space.
FRAMES = [
    "NAME/PROPN va/VERB au=à/ADP+le/DET NOUN/NOUN~ ./PUNCT",
    "NAME/PROPN parle/VERB des=de/ADP+les/DET NOUN/NOUN~ ;/PUNCT",
    "NAME/PROPN mange/VERB des/DET NOUN/NOUN~ ./PUNCT",
    "NAME/PROPN voit/VERB le/DET porte-NOUN/NOUN~ ./PUNCT",
    "NAME/PROPN aime/VERB Ha_Noi/PROPN~ ./PUNCT",
    "NAME/PROPN voit/VERB le/DET cap./NOUN NAME/PROPN~ ./PUNCT",
    "NAME/PROPN a/VERB NOUNlo=NOUN/NOUN+lo/PRON~ ./PUNCT",
    "NAME's=NAME/PROPN+'s/PART NOUN/NOUN va/VERB~ ./PUNCT",
]
TEXT = "Mira va au port; Jon parle des bims. Ana mange des bims. Jon voit le cap. Mira."
WORDS = (
    "Mira va à le port ; | Jon parle de les bims . | Ana mange des bims . | Jon voit le cap. Mira ."
)


def treebank(name, count, seed=0, frames=FRAMES):
    chance, blocks = random.Random(seed), []
    for _ in range(count):
        noun = "".join(chance.choice("bdkmprt") + chance.choice("aeiu") for _ in range(2))
        frame = chance.choice(frames).replace("NAME", chance.choice(["Mira", "Jon", "Ana", "Teo"]))
        frame = frame.replace("/NOUN", "/N").replace("NOUN", noun).replace("/N", "/NOUN")
        lines, text, number = [], "", 1
        for token in frame.split():
            misc = "SpaceAfter=No" if token.endswith("~") else "_"
            form, _, parts = token.rstrip("~").replace("_", " ").partition("=")
            words = [word.split("/") for word in (parts or form).split("+")]
            text += form.partition("/")[0] + " " * (misc == "_")
            if parts:
                lines.append(f"{number}-{number + 1}\t{form}" + "\t_" * 7 + f"\t{misc}")
            for word, tag in words:
                own = ["NER=B-PER" if tag == "PROPN" else "NER=O"] + [misc] * (
                    misc != "_" and not parts
                )
                lines.append(f"{number}\t{word}\t_\t{tag}" + "\t_" * 5 + "\t" + "|".join(own))
                number += 1
        blocks.append("\n".join([f"# text = {text.strip()}", *lines]) + "\n\n")
    return write(name, "".join(blocks))


def words_of(tagger, text, **options):
    return " | ".join(" ".join(p.tokens) for p in tagger.predict_text(text, **options))


def steps_from(train, dev):
    return learn_steps(
        *([with_text(s) for s in neurotag.read(f)] for f in (train, dev)), LearnedSteps()
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("segmentation")
    train, dev = treebank(folder / "train.conllu", 200), treebank(folder / "dev.conllu", 60, seed=1)
    neurotag.train(*QUICK, train=train, dev=dev, test=dev, output_dir=folder / "run")
    return folder / "run"


@pytest.fixture(scope="module")
def tagger(run):
    return neurotag.load(run)


def test_sentences_tokens_and_multiword_tokens_are_learned(run, tagger):
    assert words_of(tagger, TEXT) == WORDS
    first = tagger.predict_text(TEXT)[0]
    assert first.tags[2:4] == ["ADP", "DET"] and first.offsets[2:4] == [(8, 10), (8, 10)]
    assert metrics_of(run)["test"]["from_text"]["words"] == 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Teo voit le porte-zozo.", ["Teo", "voit", "le", "porte-zozo", "."]),
        ("Teo a Gagalo.", ["Teo", "a", "Gaga", "lo", "."]),  # by a rule, as the token is new
        ("Zed’s bim", ["Zed", "’s", "bim"]),
        ("Au port, AU port", ["À", "le", "port", ",", "À", "LE", "port"]),
        ("Teo aime Ha Noi.", ["Teo", "aime", "Ha Noi", "."]),
        ("See www.a.org/b?c=1 (now)!", ["See", "www.a.org/b?c=1", "(", "now", ")", "!"]),
    ],
)
def test_what_was_learned_carries_over_and_the_rules_do_the_rest(tagger, text, expected):
    assert [p.tokens for p in tagger.predict_text(text)] == [expected]


def test_decomposed_accents_are_cut_as_composed_ones_are():
    cuts = LearnedCuts({"eé '": 9.0, **dict.fromkeys(RULES_SAY.values(), -3.0)}, *[frozenset()] * 4)
    assert cuts.tokenize("é'") == [(0, 1), (1, 2)] and cuts.tokenize("a'") == [(0, 2)]
    assert cuts.tokenize("e\u0301'") == [(0, 2), (2, 3)]


def test_a_token_may_run_across_a_wrapped_line(tagger):
    sentence = tagger.segmenter.sentence("Teo aime Ha\n  Noi.")
    assert (sentence.tokens[2], sentence.offsets[2]) == ("Ha Noi", (9, 17))


PIECES = ["au", "des", "Ha", "Noi", "Jon", "'s", "lo", "cap", *" \n\t.;-İß中\u0301\u00a0\x1c😀"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*PIECES, " " * 50]) | st.characters()).map("".join))
def test_no_character_is_lost(tagger, text):
    ranges = [token.range for s in tagger.segmenter.split(text) for token in written_tokens(s)]
    edges = [edge for token in ranges for edge in token]
    assert edges == sorted(edges) and all(text[a:b].strip() for a, b in ranges)
    assert "".join("".join(text[a:b] for a, b in ranges).split()) == "".join(text.split())


def test_numbers_with_spaces_are_learned():
    chance = random.Random(0)
    frames = [
        f"Jon/X a/X {chance.randint(1, 99)}_{chance.randint(100, 999)}/X~ ./X" for _ in range(30)
    ]
    frames += [
        f"Le/X {chance.randint(1, 31)}/X {chance.randint(1900, 2000)}/X~ ./X" for _ in range(30)
    ]
    data = treebank("numbers.conllu", 60, frames=frames)
    found = steps_from(data, data).segmenter().sentence("Teo a 7 042 en 12 2031.")
    assert found.tokens == ["Teo", "a", "7 042", "en", "12", "2031", "."]


def test_an_embedded_picture_is_cut_as_the_rules_cut_it(tagger):
    assert tagger.segmenter.sentence("Ab1+/" * 2000).tokens == ["Ab1+/" * 400] * 5


def test_a_script_without_spaces_is_learned():
    words = ["我们", "喜欢", "图书馆", "的", "猫", "学生", "看", "电影"]

    def unspaced(name, seed):
        chance = random.Random(seed)
        frames = [" ".join(f"{w}/X~" for w in [*chance.sample(words, 4), "。"]) for _ in range(40)]
        return treebank(name, 40, seed, frames)

    segmenter = steps_from(unspaced("train.conllu", 0), unspaced("dev.conllu", 1)).segmenter()
    found = [sentence.tokens for sentence in segmenter.split("猫喜欢图书馆。学生看电影。")]
    assert found == [["猫", "喜欢", "图书馆", "。"], ["学生", "看", "电影", "。"]]
    assert segmenter.sentence("学生看电影" * 200).tokens == ["学生", "看", "电影"] * 200


def test_a_step_is_kept_only_if_it_beats_the_rules_on_dev():
    train = treebank("train.conllu", 200)
    plain = ["NAME/PROPN voit/VERB porte/X~ -/X~ NOUN/NOUN ;/PUNCT Jon/X va/VERB au/ADP~ ./PUNCT"]
    assert steps_from(train, treebank("other.conllu", 30, frames=plain)) == LearnedSteps()
    only_ends = steps_from(train, treebank("ends.conllu", 30, frames=["Jon/X va/X au/X~ ;/X"]))
    assert only_ends.describe() == "sentence ends"


def test_a_dev_set_with_no_multiword_token_does_not_lose_them():
    dev = treebank("dev.conllu", 5, frames=FRAMES[2:3])
    assert steps_from(treebank("train.conllu", 40), dev).multiwords is not None


def test_text_that_is_already_tokenised_teaches_no_cuts():
    frames = ["NAME/PROPN voit/VERB porte-NOUN/NOUN ,/PUNCT cap./NOUN Jon/PROPN ./PUNCT"]
    spaced = treebank("spaced.conllu", 60, frames=frames)
    # They would never have seen a stop to cut off, though on such a dev set they beat the rules.
    assert steps_from(spaced, spaced).cuts is None


def test_conllu_output_has_range_lines_and_is_valid(cli, run):
    text = f"{TEXT} Teo aime Ha\u00a0Noi。Ana's bim va au."
    cli("predict", f"checkpoint={run}", f"input={write('in.txt', text)}", "output=out.conllu")
    written = Path("out.conllu").read_text(encoding="utf-8")
    assert "\n3-4\tau" + "\t_" * 8 + "\n3\tà\t_\tADP" in written
    assert "\tau" + "\t_" * 7 + "\tSpaceAfter=No\n" in written
    assert next(row for row in written.splitlines() if "\t。" in row).endswith("SpaceAfter=No")
    # With a tree filled in, the validator also checks the text against the tokens.
    rows = [line.split("\t") for line in written.split("\n")]
    for cells in rows:
        if cells[0].isdecimal():
            cells[6:8] = ["0", "root"] if cells[0] == "1" else ["1", "dep"]
    for name, level in (
        ("out.conllu", 1),
        (write("tree.conllu", "\n".join(map("\t".join, rows))), 2),
    ):
        complaints = io.StringIO()
        state = Validator(lang="ud", level=level, output=complaints).validate_files([name])
        assert state.passed(), complaints.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("in.txt", "Jon va au port\n", ["data.format=lines"]),
        ("in.jsonl", '{"text": "Jon va au port"}\n', []),
        ("in.csv", "id,text\n1,Jon va au port\n", []),
    ],
)
def test_lines_and_records_are_expanded_too(cli, run, name, content, options):
    [record] = records(
        cli("predict", f"checkpoint={run}", f"input={write(name, content)}", *options).out
    )
    assert record["tokens"] == ["Jon", "va", "à", "le", "port"]


def test_columns_with_text_comments_teach_it_too():
    lines = Path(treebank("train.conllu", 150)).read_text(encoding="utf-8").split("\n")
    rows = [line.split("\t") for line in lines if not re.match(r"\d+-", line)]
    columns = ["\t".join(cells[1:4:2] or cells) for cells in rows]
    tagger = neurotag.train(*QUICK, train=write("train.tsv", "\n".join(columns)))
    assert words_of(tagger, TEXT) == WORDS


def test_records_that_list_their_tokens_teach_tokens_and_no_sentence_ends():
    def record(noun):
        words = ["Jon", "voit", f"porte-{noun}", ".", "Teo", "va", "."]
        text, starts = f"Jon voit porte-{noun}. Teo va.", [0, 4, 9, 17, 19, 23, 25]
        tokens = [
            {"text": w, "start": a, "end": a + len(w)} for w, a in zip(words, starts, strict=True)
        ]
        return {"text": text, "tokens": tokens, "spans": [{"start": 0, "end": 3, "label": "PER"}]}

    tagger = neurotag.train(*QUICK, train=[record(a + b) for a in "bdkmp" for b in "aeiu"])
    assert words_of(tagger, "Teo voit porte-zo. Jon va.") == "Teo voit porte-zo . | Jon va ."


def test_a_span_keeps_its_own_text_inside_a_multiword_token():
    tagger = neurotag.train(*QUICK, "data.label=NER", train=treebank("train.conllu", 100))
    [found] = tagger.predict_text("Mira's bim va au Jon")
    assert found.offsets[:2] == [(0, 6), (0, 6)]
    assert [(s.text, s.start_char, s.end_char) for s in found.spans] == [
        ("Mira", 0, 4),
        ("Jon", 17, 20),
    ]


def test_it_pickles_and_serves_several_threads(tagger):
    texts = [f"{TEXT} Teo a bu{'ka' * n}lo." for n in range(40)]
    copied = pickle.loads(pickle.dumps(tagger.segmenter))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(copied.split, texts)) == list(map(tagger.segmenter.split, texts))


def test_a_setting_turns_it_off_and_another_model_can_segment(cli, tagger):
    train = treebank("train.conllu", 40)
    printed = cli(
        "train", *QUICK, f"data.train={train}", "data.learn_segmentation=false", "output_dir=off"
    )
    assert "multiword tokens, which raw text will not be split into" in printed.err
    plain = neurotag.load("off")
    assert words_of(plain, "Mira va au port.") == "Mira va au port ."
    assert words_of(plain, TEXT, segmenter=tagger) == WORDS
    with pytest.raises(NeurotagError, match="learned no segmentation"):
        tagger.predict_text(TEXT, segmenter=plain)


def test_a_character_segmenter_learns_from_the_real_text_and_expands_too():
    train = treebank("train.conllu", 150)
    texts = {"".join(sentence.tokens) for sentence in neurotag.read(train, characters=True)}
    assert texts == {with_text(sentence).text for sentence in neurotag.read(train)}
    quick = ["model=linear_crf", "trainer.max_epochs=3", "logger=none", "data.characters=true"]
    model = neurotag.train(*quick, train=train)
    found = words_of(model, "Jon parle des bima; Mira va au pata.", segmenter=model)
    assert found == "Jon parle de les bima ; | Mira va à le pata ."


def test_resuming_and_fine_tuning_keep_it(cli, run):
    shutil.copytree(run, "run")
    printed = cli("train", "output_dir=run", "resume=true", "trainer.max_epochs=4")
    assert "epoch 4/4" in printed.err and "Raw text will" not in printed.err
    assert words_of(neurotag.load("run/last.ckpt"), TEXT) == WORDS
    for train in (
        [(["Jon", "va"], ["PROPN", "VERB"])] * 9,
        treebank("few.conllu", 9, frames=FRAMES[2:3]),
    ):
        assert (
            words_of(neurotag.train("trainer.max_epochs=1", init_from=run, train=train), TEXT)
            == WORDS
        )


def test_a_student_reads_text_as_its_teacher_does_and_keeps_that_way(run):
    text = write("raw.txt", f"{TEXT}\n" * 10)
    student = neurotag.train(*QUICK, f"data.unlabelled={text}", teacher=str(run))
    assert "à" in student.info.known_words and "au" not in student.info.known_words
    assert words_of(student, TEXT) == WORDS


def test_each_fold_learns_its_own():
    neurotag.train(*QUICK, "folds=2", train=treebank("train.conllu", 60), output_dir="run")
    models = [neurotag.load(folder) for folder in ["run", *Path("run/folds").iterdir()]]
    assert len({model.info.segmentation for model in models} - {None}) == 3


def test_a_run_begun_under_earlier_rules_resumes_though_its_text_is_now_cut_otherwise(cli):
    options = [f"data.train={treebank('train.conllu', 20)}", "student.self_training=false"]
    cli("train", *QUICK, *options, f"data.unlabelled={write('raw.txt', TEXT)}", "output_dir=run")
    write("raw.txt", TEXT.replace(";", "."))
    resume = ["train", "output_dir=run", "resume=true", "trainer.max_epochs=4"]
    assert "data.unlabelled has changed" in cli(*resume, status=2).err
    content = torch.load("run/last.ckpt")
    del content["TaggingDataModule"]["fingerprints"]["rules"]
    torch.save(content, "run/last.ckpt")
    printed = cli(*resume)
    assert "other rules" in printed.err and "epoch 4/4" in printed.err


@pytest.mark.slow
def test_an_exported_model_segments_without_torch_or_scipy(cli, run):
    cli("export", f"checkpoint={run}", "output=model.onnx")
    script = (
        "import sys; sys.modules.update(torch=None, scipy=None, numba=None); import neurotag;"
        "found = neurotag.load('model.onnx').predict_text(sys.argv[1]);"
        "print(' | '.join(' '.join(p.tokens) for p in found))"
    )
    done = subprocess.run([sys.executable, "-c", script, TEXT], capture_output=True, text=True)
    assert done.stdout.strip() == WORDS, done.stderr


@pytest.mark.slow
def test_welsh(corpora):
    train, dev, test = (
        corpora / f"ud_cy_ccg/cy_ccg-ud-{s}.conllu" for s in ("train", "dev", "test")
    )
    segmenter = steps_from(train, dev).segmenter()
    gold = [with_text(sentence) for sentence in neurotag.read(test)]
    right = sum(segmenter.sentence(sentence.text).tokens == sentence.tokens for sentence in gold)
    assert right / len(gold) > 0.9
