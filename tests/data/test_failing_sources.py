"""An error of the system while training data is copied is put down to its true cause."""

import subprocess
import sys

import pytest
from support import toy_sentences, train_small, write_columns

from neurotag import NeurotagError


def test_a_file_that_the_source_cannot_open_is_no_failed_write():
    def sentences():
        yield from toy_sentences(3)
        with open("missing.txt"):
            pass

    with pytest.raises(NeurotagError, match=r"data\.train could not be read: .*missing\.txt"):
        train_small(model="hmm", train=sentences())


@pytest.mark.slow
def test_no_room_for_the_temporary_copy_is_a_failed_write():
    pytest.importorskip("resource")
    write_columns("train.conll", toy_sentences(500))
    program = (
        "import neurotag, resource\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))\n"
        "neurotag.train(train='train.conll', model='hmm')"
    )
    ran = subprocess.run([sys.executable, "-B", "-c", program], capture_output=True, text=True)
    assert "(see TMPDIR) could not be written" in ran.stderr and "Free some space" in ran.stderr
