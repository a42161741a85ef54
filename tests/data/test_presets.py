import hashlib
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from support import write

from neurotag import NeurotagError
from neurotag.config.compose import CONFIGS, compose
from neurotag.config.request import Request
from neurotag.data.presets import SPLITS, DataSettings, locate


class FlakyHandler(SimpleHTTPRequestHandler):
    """Meets each request with the next of `failures`, until they run out."""

    def __init__(self, *arguments, failures, **options):
        self.failures = failures
        super().__init__(*arguments, **options)

    def do_GET(self):
        failure = self.failures.pop(0) if self.failures else None
        if failure is None:
            super().do_GET()
        elif failure == "cut short":
            self.send_response(200)
            self.send_header("Content-Length", "4")
            self.end_headers()
            self.wfile.write(b"x")
        elif failure != "hang up":
            self.send_error(failure)


@pytest.fixture
def failures():
    return []


@pytest.fixture
def served(tmp_path, monkeypatch, failures):
    monkeypatch.setattr("neurotag.data.presets._PAUSES", (0, 0, 0))
    monkeypatch.delenv("NEUROTAG_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write("a.conll", "x\tO\n")
    with HTTPServer(
        ("127.0.0.1", 0), partial(FlakyHandler, failures=failures, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        file = {"file": "a.conll", "sha256": hashlib.sha256(b"x\tO\n").hexdigest()}
        url = f"http://127.0.0.1:{server.server_port}"
        yield DataSettings(preset={"name": "toy", "url": url, "train": file})
        server.shutdown()


def test_downloads_once(served):
    path = locate(served, "train")
    Path("a.conll").unlink()
    assert locate(served, "train") == path and path.read_text() == "x\tO\n"


def test_a_download_is_tried_again(served, failures):
    failures += [503, "hang up", "cut short"]
    assert locate(served, "train").read_text() == "x\tO\n" and not failures


@pytest.mark.parametrize(("status", "tries"), [(503, 4), (404, 1)])
def test_it_gives_up_in_the_end_and_at_once_on_a_missing_file(served, failures, status, tries):
    failures += [status] * 9
    with pytest.raises(NeurotagError, match=f"could not be downloaded.*{status}"):
        locate(served, "train")
    assert 9 - len(failures) == tries


def test_a_wrong_checksum_is_not_kept(served):
    write("a.conll", "changed")
    with pytest.raises(NeurotagError, match="wrong checksum"):
        locate(served, "train")
    assert not Path("cache").exists()


def test_offline_it_says_where_to_put_the_file_and_then_finds_it(served, monkeypatch):
    Path("a.conll").unlink()
    with pytest.raises(NeurotagError, match=r"DIR/toy/a\.conll, and set NEUROTAG_DATA"):
        locate(served, "train")
    Path("mine/toy").mkdir(parents=True)
    write("mine/toy/a.conll", "y\tO\n")
    monkeypatch.setenv("NEUROTAG_DATA", "mine")
    assert locate(served, "train") == Path("mine/toy/a.conll")


def folder_checksum(folder):
    paths = sorted(Path(folder).iterdir())
    listing = "".join(f"{hashlib.sha256(p.read_bytes()).hexdigest()}  {p.name}\n" for p in paths)
    return hashlib.sha256(listing.encode()).hexdigest()


def test_one_archive_brings_the_folder_of_every_split(served):
    served.preset |= {"archive": "all.zip", "suffixes": [".txt"]}
    with zipfile.ZipFile("all.zip", "w") as archive:
        for split in SPLITS:
            Path(split).mkdir()
            archive.write(write(f"{split}/a.txt", split), f"top/{split}/brat/a.txt")
            archive.writestr(f"top/{split}/brat/annotation.conf", "")
            served.preset[split] = {"folder": f"{split}/brat", "sha256": folder_checksum(split)}
    assert (locate(served, "train") / "a.txt").read_text() == "train"
    served.preset["dev"]["sha256"] = "0"
    with pytest.raises(NeurotagError, match="wrong checksum"):
        locate(served, "dev")
    Path("all.zip").unlink()
    assert [path.read_text() for path in locate(served, "test").iterdir()] == ["test"]


@pytest.mark.slow
def test_the_checksums_are_those_of_the_real_files(corpora):
    for name in {path.stem for path in (CONFIGS / "data").iterdir()} - {"sample"}:
        preset = compose("train", Request([f"data={name}"]))["data"]["preset"]
        for split in SPLITS:
            if "folder" in preset[split]:
                assert folder_checksum(corpora / name / split) == preset[split]["sha256"]
                continue
            listed = preset[split].get("files", {})
            places = {f"{split}/{file}": checksum for file, checksum in listed.items()}
            for place, checksum in (
                places or {preset[split]["file"]: preset[split]["sha256"]}
            ).items():
                assert hashlib.sha256((corpora / name / place).read_bytes()).hexdigest() == checksum


def test_a_split_of_several_files_and_a_file_in_an_archive(served):
    checksum = served.preset["train"]["sha256"]
    served.preset["dev"] = {"files": {"a.conll": checksum}}
    assert [path.read_text() for path in locate(served, "dev")] == ["x\tO\n"]
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.writestr("folder/b.conll", "x\tO\n")
    served.preset |= {"archive": "all.zip", "test": {"file": "b.conll", "sha256": checksum}}
    assert locate(served, "test").read_text() == "x\tO\n"
    with pytest.raises(NeurotagError, match=r"holds no a\.conll"):
        locate(served, "train")
