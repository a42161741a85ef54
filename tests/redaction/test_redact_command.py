"""neurotag redact and neurotag restore, with rules for a model so that the spans are certain."""

import codecs
import gzip
import stat
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import records, write

RULES = """
add:
  - {type: PER, terms: [Ada Ng, José, 'Ng, Bo']}
  - {type: PER, regex: 'Mr (?P<span>\\w+)'}
repeat: true
"""


@pytest.fixture
def redact(cli):
    write("rules.yaml", RULES)
    return lambda *arguments, status=0: cli(
        "redact", "checkpoint=rules.yaml", *arguments, status=status
    )


def round_trip(redact, cli, name, content, *settings):
    """Give a file's redacted bytes, once they have been seen to give the original back."""
    Path(name).write_bytes(content)
    redact(f"input={name}", f"output=out/{name}", "key=key.jsonl", *settings)
    cli("restore", f"input=out/{name}", f"output=back/{name}", "key=key.jsonl")
    assert Path("back", name).read_bytes() == content
    return Path("out", name).read_bytes()


def test_a_string_with_a_model_and_no_key(cli, ner_run):
    printed = cli("redact", f"checkpoint={ner_run}", "text=Omar Haddad left Lima.")
    assert printed.out == "[PER_1] left [LOC_1].\n"
    assert not list(Path().iterdir())


@pytest.mark.parametrize("style", ["placeholder", "mask"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_a_text_file_keeps_every_other_byte(redact, cli, mark, encoding, style):
    form = "{}\twrote  to {}.\r\n\r\n[PER_1] \rand {}\n\n "
    text = form.format("Ada Ng", "José", "Ada\r\nNg")
    hidden = {
        "placeholder": ("[PER_2]", "[PER_3]", "[PER_2]"),
        "mask": ("*** **", "****", "***\r\n**"),
    }
    found = round_trip(redact, cli, "a.txt", mark + text.encode(encoding), f"style={style}")
    assert found == mark + form.format(*hidden[style]).encode(encoding)


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        (
            "a.csv",
            '\ufeff"id",text,by\r\n007,"""Ng, Bo""\nleft",José\r\n\r\n"8",José 5" up,""\r\n9,,',
            '\ufeff"id",text,by\r\n007,"""[PER_1]""\nleft",José\r\n\r\n"8",[PER_1] 5" up,""\r\n9,,',
        ),
        ("a.csv", "n;body\n1,5;Ng, Bo\n", "n;body\n1,5;[PER_1]\n"),
        ("a.csv", "sep=|\nn|body\n  \n1|Ng, Bo\n", "sep=|\nn|body\n  \n1|[PER_1]\n"),
        ("a.log", "\x1b[1;31mJosé\x1b[0m", "\x1b[1;31m[PER_1]\x1b[0m"),
        ("a.tsv", 'text\tn\n"José" left\t1\n', 'text\tn\n"[PER_1]" left\t1\n'),
        (
            "a.jsonl",
            '{ "n":1.50, "text" : "Jos\\u00E9 a\\/b" }\r\n\n{"text":null}\n{"text":"é José"}',
            '{ "n":1.50, "text" : "[PER_1] a/b" }\r\n\n{"text":null}\n{"text":"é [PER_1]"}',
        ),
    ],
)
def test_only_the_spans_of_a_file_change(redact, cli, name, before, after):
    assert round_trip(redact, cli, name, before.encode()).decode() == after


def test_the_columns_of_a_row_are_one_document_and_the_others_are_named(redact):
    write("a.csv", "title,body,by\nOkoro,Mr Okoro met José,José\nOkoro,José,x\n")
    printed = redact("input=a.csv", "data.text=[title,body]")
    assert printed.out == "title,body,by\n[PER_1],Mr [PER_1] met [PER_2],José\nOkoro,[PER_1],x\n"
    assert "Left as they are: 'by'" in printed.err


def test_a_first_row_that_may_be_data_is_redacted_too(redact, cli):
    found = round_trip(redact, cli, "a.csv", b"1,Ada Ng\n2,Ada Ng\n", "data.text=2")
    assert found == b"1,[PER_1]\n2,[PER_1]\n"
    assert "Ada" not in redact("input=a.csv", status=2).err


def test_parquet_keeps_its_types_and_none_of_the_old_words(redact, cli):
    texts = pa.array(["José left", None, "Ada Ng"]).dictionary_encode()
    table = pa.table({"n": pa.array([1, None, 3], pa.int8()), "text": texts}, metadata={"a": "b"})
    pq.write_table(table, "a.parquet", compression="none")
    redact("input=a.parquet", "output=b.parquet", "key=key.jsonl")
    found = pq.read_table("b.parquet")
    assert found.schema.equals(table.schema, check_metadata=True) and found["n"] == table["n"]
    assert found["text"].to_pylist() == ["[PER_1] left", None, "[PER_1]"]
    assert pq.read_metadata("b.parquet").row_group(0).column(1).compression == "UNCOMPRESSED"
    assert b"Ada" not in Path("b.parquet").read_bytes()
    cli("restore", "input=b.parquet", "output=c.parquet", "key=key.jsonl")
    assert pq.read_table("c.parquet").to_pylist() == table.to_pylist()


def test_a_folder_leaves_out_and_names_what_cannot_be_tagged(redact, cli):
    Path("in/more").mkdir(parents=True)
    good = {"a.txt": "Mr Okoro. Okoro.", "more/a.txt": "Okoro, José", "empty.txt": ""}
    bad = {"b.docx": "José", "c.txt": "José\0", "d.txt": "%PDF José", "e.csv": "text\nJosé,1\n"}
    for name, text in (good | bad).items():
        write(f"in/{name}", text)
    Path("in/z.txt.gz").write_bytes(gzip.compress(b"Ada Ng"))
    Path("in/loop.txt").symlink_to("loop.txt")
    printed = redact("input=in", "output=out", "key=key.jsonl")
    written = {path.relative_to("out").as_posix() for path in Path("out").rglob("*.*")}
    assert written == {*good, "z.txt.gz"}
    assert Path("out/a.txt").read_text() == "Mr [PER_1]. [PER_1]."
    assert Path("out/more/a.txt").read_text() == "Okoro, [PER_1]"
    assert gzip.decompress(Path("out/z.txt.gz").read_bytes()) == b"[PER_1]"
    assert all(name in printed.err for name in (*bad, "loop.txt")) and "José" not in printed.err
    assert "The names of the files are not redacted" in printed.err
    cli("restore", "input=out", "output=back", "key=key.jsonl")
    assert {name: Path("back", name).read_text("utf-8") for name in good} == good


@pytest.mark.parametrize(
    "bad", ['{"text": "José"', '{"body": "José"}', '{"text": ["José"]}', '"José"']
)
def test_a_row_that_cannot_be_tagged_is_refused_or_left_out(redact, bad):
    write("a.jsonl", f'{{"text": "Ada Ng"}}\n{bad}\n')
    refused = redact("input=a.jsonl", "output=b.jsonl", status=2)
    assert not Path("b.jsonl").exists()
    skipped = redact("input=a.jsonl", "data.bad_records=skip")
    assert records(skipped.out) == [{"text": "[PER_1]"}]
    for message in (refused.err, skipped.err):
        assert "a.jsonl, line 2" in message and "José" not in message


def test_the_key_is_its_owners_alone_and_stays_out_of_the_output(redact):
    Path(write("key.jsonl", "")).chmod(0o644)
    redact("text=José", "key=key.jsonl")
    assert stat.S_IMODE(Path("key.jsonl").stat().st_mode) == 0o600
    Path("in").mkdir()
    write("in/a.txt", "José")
    assert "kept apart" in redact("input=in", "output=out", "key=out/key.jsonl", status=2).err
    assert "would be lost" in redact("input=in/a.txt", "output=in/a.txt", status=2).err


def test_an_earlier_key_is_kept(redact, cli):
    printed = [redact(f"text={name}", "key=key.jsonl") for name in ("José", "Ada Ng", "Ng, Bo")]
    assert "key.1.jsonl" in printed[1].err and "key.2.jsonl" in printed[2].err
    redact("text=Ng, Bo", "key=key.jsonl")  # the same key again needs no copy
    keys = sorted(Path().glob("key*"))
    restored = [cli("restore", "text=[PER_1]", f"key={key}").out for key in keys]
    assert restored == ["José\n", "Ada Ng\n", "Ng, Bo\n"]
    assert {stat.S_IMODE(key.stat().st_mode) for key in keys} == {0o600}


def test_a_moved_row_that_is_like_another_gets_nobody_elses_words(redact, cli):
    pq.write_table(pa.table({"text": ["Call José", "Call Ada Ng", "Hi"]}), "a.parquet")
    redact("input=a.parquet", "output=b.parquet", "key=key.jsonl")
    pq.write_table(pq.read_table("b.parquet").take([2, 0, 1]), "b.parquet")
    printed = cli("restore", "input=b.parquet", "output=c.parquet", "key=key.jsonl", status=2)
    assert "row 3" in printed.err and "column id" in printed.err and not Path("c.parquet").exists()


def test_other_text_is_restored_by_the_document_that_it_speaks_of(redact, cli):
    write("a.csv", "id,text\na,José\nb,Ada Ng\n")
    redact("input=a.csv", "output=b.csv", "key=key.jsonl")
    reply = "restore", "text=Dear [PER_1] and [PER_2]", "key=key.jsonl"
    assert "document=a.csv:1" in cli(*reply, status=2).err
    printed = cli(*reply, "document=b")
    assert printed.out == "Dear Ada Ng and [PER_2]\n" and "lacks 1 placeholder" in printed.err
    write("b.csv", "id,text\nb,Hi [PER_1]\na,[PER_1]\n")
    assert cli("restore", "input=b.csv", "key=key.jsonl").out == "id,text\nb,Hi Ada Ng\na,José\n"


def test_a_model_of_plain_tags_is_refused(cli, pos_run):
    printed = cli("redact", f"checkpoint={pos_run}", "text=Ada left.", status=2)
    assert "needs a model that finds spans" in printed.err and not printed.out
