"""Which splits of a dataset a run learns from, is tuned on and is scored on."""

import datasets
import pytest
from support import metrics_of

import neurotag

TAGS = datasets.List(datasets.ClassLabel(names=["O", "B-PER"]))
FEATURES = datasets.Features(tokens=datasets.List(datasets.Value("string")), ner_tags=TAGS)


def split(sentences, tags=(1, 0)):
    rows = [{"tokens": ["Ana", "ran"], "ner_tags": list(tags)}] * sentences
    return datasets.Dataset.from_list(rows, features=FEATURES)


def save(name="saved", **splits):
    datasets.DatasetDict(splits).save_to_disk(name)


def scored(cli, *settings):
    """Train, and give the number of sentences in each split that was scored, and the messages."""
    printed = cli("train", "model=hmm", "logger=none", "output_dir=run", *settings)
    metrics = metrics_of("run")
    return {n: metrics[n]["sentences"] for n in ("dev", "test") if n in metrics}, printed.err


@pytest.mark.parametrize("name", ["validation", "dev", "valid", "val"])
def test_dev_goes_by_several_names(cli, name):
    save(train=split(20), test=split(5), **{name: split(3)})
    assert scored(cli, "data.train=saved")[0] == {"dev": 3, "test": 5}


@pytest.mark.parametrize(
    "more", [[], ["data.label=ner_tags"], ["data.test=saved"], ["data.test=saved/test"]]
)
def test_a_test_split_with_hidden_labels_is_left_out_with_a_warning(cli, more):
    save(train=split(20), validation=split(3), test=split(5, tags=(-1, -1)))
    sizes, messages = scored(cli, "data.train=saved", *more)
    assert sizes == {"dev": 3} and "Warning: The test split has hidden labels" in messages


def test_a_dev_split_with_hidden_labels_gives_way_to_held_out_sentences(cli):
    save(train=split(20), validation=split(3, tags=(-1, -1)))
    sizes, messages = scored(cli, "data.train=saved")
    assert sizes == {"dev": 2} and "Warning: The dev split has hidden labels" in messages


def test_hidden_labels_in_another_column_do_not_matter(cli):
    test = split(5).add_column("pos_tags", [[-1, -1]] * 5)
    train = split(20).add_column("pos_tags", [[0, 1]] * 20)
    save(train=train, test=test)
    assert scored(cli, "data.train=saved", "data.label=ner_tags")[0]["test"] == 5


def test_a_few_bad_labels_are_still_an_error(cli):
    save(train=split(20), test=split(5, tags=(-1, 0)))
    assert "-1" in cli("train", "model=hmm", "data.train=saved", status=2).err


@pytest.mark.parametrize("source", [["data.train=saved"], ["data=sample"], []])
def test_null_leaves_the_test_split_out_even_when_the_run_resumes(cli, source):
    save(train=split(20), validation=split(3), test=split(5))
    assert "test" not in scored(cli, *source, "data.test=null")[0]
    sizes, messages = scored(cli, "resume=true")
    assert "test" not in sizes and "data.test" not in messages


def test_python_leaves_it_out_only_when_told_to():
    splits = datasets.DatasetDict(train=split(20), test=split(5))
    neurotag.train(train=splits, test=None, model="hmm", output_dir="default")
    neurotag.train("data.test=null", train=splits, model="hmm", output_dir="without")
    assert "test" in metrics_of("default") and "test" not in metrics_of("without")


def test_data_split_chooses_only_what_to_learn_from(cli):
    save(train=split(20), validation=split(3), test=split(5))
    settings = "data.train=saved", "data.dev=saved", "data.test=saved", "data.split=train"
    assert scored(cli, *settings)[0] == {"dev": 3, "test": 5}


def test_another_dataset_with_only_that_split_can_be_dev_but_the_same_one_cannot(cli):
    save(train=split(20))
    save("other", train=split(4))
    command = "data.train=saved", "data.split=train"
    assert "the same dataset" in cli("train", *command, "data.dev=saved", status=2).err
    assert scored(cli, *command, "data.dev=other")[0] == {"dev": 4}
