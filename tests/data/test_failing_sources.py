"""An error of the system while training data is copied is put down to its true cause."""

from concurrent.futures import ProcessPoolExecutor

import pytest
from support import toy_sentences, train_small, write_columns

import neurotag
from neurotag import NeurotagError


def test_a_file_that_the_source_cannot_open_is_no_failed_write():
    def sentences():
        yield from toy_sentences(3)
        with open("missing.txt"):
            pass

    with pytest.raises(NeurotagError, match=r"data\.train could not be read: .*missing\.txt"):
        train_small(model="hmm", train=sentences())


def train_with_no_room():
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
    neurotag.train(train="train.conll", model="hmm")


@pytest.mark.slow
def test_no_room_for_the_temporary_copy_is_a_failed_write(quick_processes):
    pytest.importorskip("resource")
    write_columns("train.conll", toy_sentences(500))
    message = r"\(see TMPDIR\) could not be written.*Free some space"
    with (
        ProcessPoolExecutor(1, quick_processes) as process,
        pytest.raises(NeurotagError, match=message),
    ):
        process.submit(train_with_no_room).result()
