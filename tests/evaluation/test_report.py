from pathlib import Path

import pytest
from support import train_small, write_columns

from neurotag import Sentence

HOSTILE = "<img/src=x/onerror=document.title='run'><script>document.title='run'</script>"


@pytest.mark.slow
def test_the_page_in_a_browser(cli, page):
    tags = [f"T{i}" for i in range(48)] + ['"><b>']
    words = [f"w{i}" for i in range(47)] + ["שלום", HOSTILE]
    train_small(model="hmm", train=[Sentence(words, tags)], output_dir="run")
    wrong = [Sentence(["שלום", "עולם", "טוב"], tags[:3]), Sentence([HOSTILE, "w1"], tags[5:7])]
    write_columns("test", [Sentence(words, tags), *wrong])
    cli("evaluate", "checkpoint=run", "data.test=test", "report=report.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("report.html").resolve().as_uri())
    assert len(requests) == 1 and page.title() == "neurotag evaluation"
    assert page.locator("script, img, b").count() == 0
    assert HOSTILE in page.inner_text("body")
    assert page.locator(".matrix tbody tr").count() == 49
    assert page.locator("svg circle").count() > 0
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    first, second = (page.locator("[dir=rtl] .token").nth(i) for i in (1, 2))
    assert first.bounding_box()["x"] > second.bounding_box()["x"]
    boxes = [part.bounding_box() for part in first.locator("> *").all()]
    middles = [box["x"] + box["width"] / 2 for box in boxes]
    assert len(boxes) == 3 and max(middles) - min(middles) < 1


def test_the_page_names_several_files_and_marks_a_shortened_example(cli):
    words = ["extraordinarily"] * 5
    known = [Sentence(words, ["O"] * 5), Sentence(["Ann"], ["B-PER"])]
    train_small(model="hmm", train=known, output_dir="run")
    write_columns("first", [Sentence(words, ["B-PER"] + ["I-PER"] * 4)])
    write_columns("second", known)
    cli("evaluate", "checkpoint=run", "data.test=[first,second]", "report=report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "first and 1 more file<" in page
    assert ">extraordinarily extraordinarily extraor…<" in page
