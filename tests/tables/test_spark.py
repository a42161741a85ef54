"""TableTagger on a real cluster, on loopback."""

import os
import pickle
import runpy
import shutil
import signal
import socket
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import ROOT, toy_sentences, write

from neurotag import NeurotagError, TableTagger

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:PySpark does not yet fully support pandas"),
    pytest.mark.skipif(not shutil.which("java") or sys.platform != "linux", reason="needs Java"),
]
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"  # for a job of a few seconds
SETTINGS = {
    "spark.driver.extraJavaOptions": QUICK_JVM,
    "spark.executor.extraJavaOptions": QUICK_JVM,
    "spark.sql.execution.arrow.maxRecordsPerBatch": "50",
    "spark.sql.files.minPartitionNum": "4",
    "spark.sql.session.timeZone": "Asia/Tokyo",
    "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
    "spark.connect.grpc.binding.address": "127.0.0.1",
}
MOST_MESSAGE_BYTES = 48_000  # in place of Spark Connect's 128 MiB, since the model is small
TAGS = ["B-PER", "O", "B-LOC", "O"]
COLUMNS = [
    "id",
    "'Ada left Lima.' as text",
    "timestamp'9999-12-31 23:59:59.123456' as until",
    "timestamp'1000-01-01 00:00:00' as since",
    "timestamp_ntz'2020-01-01 10:00:00' as local",
    "named_struct('at', array(current_timestamp()), 'by', map('k', current_timestamp())) as nested",
    "1.50BD as `price.net`",
    "parse_json('{\"a\": 1}') as variant",
]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """A cluster of two executors, whose driver is a Spark Connect server too."""
    pytest.importorskip("pyspark")
    script = runpy.run_path(str(ROOT / "scripts/benchmarks/spark_cluster.py"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    connect = {
        "spark.connect.grpc.binding.port": str(port),
        "spark.connect.grpc.maxInboundMessageSize": str(MOST_MESSAGE_BYTES),
    }
    folder = tmp_path_factory.mktemp("cluster") / "spark"
    with script["local_cluster"](2, folder, SETTINGS | connect) as session:
        yield session


def as_strings(frame):
    """Give the rows as Spark prints them, since Python has no value for some."""
    numbered = frame.toDF(*(f"c{number}" for number in range(len(frame.columns))))
    return sorted(map(tuple, numbered.selectExpr("cast(struct(*) as string)").collect()))


def test_other_columns_of_any_type_and_name_pass_through(spark, ner_run):
    frame = spark.range(2, numPartitions=1).selectExpr(*COLUMNS, "7 as id").localCheckpoint()
    tagged = TableTagger(ner_run).on_spark(frame)
    assert tagged.schema.fields[:-3] == frame.schema.fields
    assert as_strings(tagged.drop("tokens", "tags", "spans")) == as_strings(frame)
    assert [row.tags for row in tagged.select("tags").collect()] == [TAGS] * 2
    with pytest.raises(NeurotagError, match="'until' holds timestamp"):
        TableTagger(ner_run, "until").on_spark(frame)


def test_spark_reads_back_all_that_predict_writes_of_its_files(spark, ner_run, cli):
    folder, output = str(Path("in").resolve()), str(Path("out.parquet").resolve())
    parts = "int(id % 2) as half", "if(id < 2, 'a/b', null) as kind", "date'2020-02-29' as day"
    made = spark.range(4, numPartitions=1).selectExpr(*COLUMNS, "interval 2 years as term", *parts)
    made.write.partitionBy("half", "kind", "day").parquet(folder)
    cli("predict", f"checkpoint={ner_run}", "input=in/**/*.parquet", f"output={output}")
    given, tagged = spark.read.parquet(folder), spark.read.parquet(output)
    assert tagged.schema.fields[:-3] == given.schema.fields
    assert as_strings(tagged.drop("tokens", "tags", "spans")) == as_strings(given)
    found = tagged.selectExpr("tags", "spans[1].text").collect()
    assert list(map(tuple, found)) == [(TAGS, "Lima")] * 4


def killing_one_executor(notes):
    """Give a step that passes batches on, notes its executor, and kills that once, in mid-task."""

    def step(batches):
        from pyspark import TaskContext

        task, daemon = TaskContext.get(), os.getppid()
        executor = int(Path(f"/proc/{daemon}/stat").read_text().rpartition(")")[2].split()[1])
        (notes / f"{task.partitionId()} {task.attemptNumber()} {executor}").touch()
        for number, batch in enumerate(batches):
            if (task.partitionId(), task.attemptNumber(), number) == (2, 0, 2):
                assert b"ExecutorBackend" in Path(f"/proc/{executor}/cmdline").read_bytes()
                os.kill(executor, signal.SIGKILL)
            yield batch

    return step


def test_the_result_is_whole_though_an_executor_is_killed(spark, ner_run):
    texts = [" ".join(sentence.tokens) for sentence in toy_sentences(800)]
    texts[3:6] = None, "", "a\0b"
    table = pa.table({"id": range(800), "body": texts})
    folder, notes = Path("in").resolve(), Path("notes").resolve()
    folder.mkdir()
    notes.mkdir()
    for start in range(0, 800, 200):
        pq.write_table(table[start : start + 200], folder / f"{start}.parquet")
    rules = write("rules.yaml", "{add: [{type: WHEN, terms: [today]}], repeat: true}")
    model = shutil.copy(ner_run / "best.ckpt", ".")
    tag = TableTagger(model, column="body", on_error="record", rules=rules, threshold=0.1)
    os.remove(model)
    os.remove(rules)

    tagged = tag.on_spark(spark.read.parquet(str(folder)))
    watched = tagged.mapInArrow(killing_one_executor(notes), tagged.schema)
    watched.write.parquet(str(Path("out").resolve()))

    attempts = [tuple(map(int, path.name.split())) for path in notes.iterdir()]
    assert len({executor for _, attempt, executor in attempts if attempt == 0}) >= 2
    assert len({executor for partition, _, executor in attempts if partition == 2}) == 2
    found, expected = pq.read_table("out").sort_by("id").to_pylist(), tag(table).to_pylist()
    for row in expected:
        for span in row["spans"] or []:
            span["probability"] = pytest.approx(span["probability"], abs=1e-4)
    assert found == expected and "NUL" in found[5]["error"]
    assert any("B-WHEN" in row["tags"] for row in found[6:])


# It comes last: Spark's classic jobs still ask for the files of a Connect session that has ended.
def test_spark_connect_takes_a_model_that_is_larger_than_a_message(spark, ner_run):
    pytest.importorskip("grpc_status")
    from pyspark.sql.connect.session import SparkSession

    tag = TableTagger(ner_run)
    assert len(pickle.dumps(tag)) > MOST_MESSAGE_BYTES
    port = spark.conf.get("spark.connect.grpc.binding.port")
    client = SparkSession(f"sc://127.0.0.1:{port}")
    try:
        frame = client.range(0, 2, 1, 1).selectExpr(*COLUMNS)
        for _ in range(2):  # the second time, the session has the file
            assert [row.tags for row in tag.on_spark(frame).select("tags").collect()] == [TAGS] * 2
    finally:
        client.stop()
