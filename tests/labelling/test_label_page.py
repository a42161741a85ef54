"""The labelling page in Chromium, with a real mouse and real keys."""

import threading

import pytest
from chat_server import running_chat_server
from playwright.sync_api import expect
from sitting import saved, sitting
from support import write, write_records

pytestmark = pytest.mark.slow
TYPES = "types=[PER,LOC]"
# Gives points just inside the two ends of some words of the sentence.
ENDS = """(words) => {
  const sentence = document.getElementById("sentence"), at = sentence.textContent.indexOf(words);
  const point = (unit, share) => {
    const nodes = document.createTreeWalker(sentence, NodeFilter.SHOW_TEXT);
    while (unit >= nodes.nextNode().length) unit -= nodes.currentNode.length;
    const range = document.createRange();
    range.setStart(nodes.currentNode, unit);
    range.setEnd(nodes.currentNode, unit + 1);
    const box = range.getBoundingClientRect();
    if (/[\\u0590-\\u06ff]/.test(range.toString())) share = 1 - share;
    return [box.left + share * box.width, box.top + box.height / 2];
  };
  return [point(at, 0.2), point(at + words.length - 1, 0.8)];
}"""


def drag(page, words, backwards=False):
    start, end = page.evaluate(ENDS, words)[:: -1 if backwards else 1]
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def expect_state(page, text):
    expect(page.locator("#state")).to_contain_text(text, timeout=30_000)


def opened(page, call):
    page.goto(call.address)
    expect_state(page, "Sentence")
    return page.locator("#sentence").text_content()


def test_selections_are_right_in_any_script_and_text_stays_text(page):
    wanted = {
        "👩‍👩‍👧 🎉 Zoé Lang met 𝒜da.": ("oé La", "Zoé Lang"),
        "سافر عمر حداد إلى Oslo أمس.": ("مر حد", "عمر حداد"),
        "𠮷他昨天去了北京大学。": ("北京", "北京"),
        "<img src=x onerror=alert(1)> &amp; <b>Omar</b> left.": ("ma", "Omar"),
    }
    write("notes.txt", "\n".join(wanted))
    requests, faults = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", faults.append)
    with sitting("input=notes.txt", "data.format=lines", TYPES, "order=random") as call:
        opened(page, call)
        for number in range(len(wanted)):
            expect_state(page, f"Sentence {number + 1}")
            assert page.locator("img, b").count() == 0
            drag(page, wanted[page.locator("#sentence").text_content()][0], backwards=number % 2)
            press(page, "2", "Enter")
        expect_state(page, "Every sentence has been answered")
    assert dict(saved()) == {text: [("LOC", words)] for text, (_, words) in wanted.items()}
    assert all(url.startswith(call.address) for url in requests) and not faults


def test_types_parts_of_words_and_other_occurrences(page):
    write("notes.txt", "Ada left Lima for Köln, and Adam saw Ada in Limashire with ADA.")
    with sitting("input=notes.txt", TYPES) as call:
        opened(page, call)
        press(page, "1")
        drag(page, "Köl")
        press(page, "1", "2", "Escape", "1")  # a number goes to the outlined span, if there is one
        page.get_by_text("Ada", exact=True).first.click()
        expect(page.locator("#offer")).to_contain_text("2 other occurrences of “Ada”")
        press(page, "a")
        page.keyboard.down("Alt")
        drag(page, "shire")
        page.keyboard.up("Alt")
        press(page, "2")
        page.reload()
        expect(page.locator("#sentence mark")).to_have_count(5)
        press(page, "Enter")
        expect_state(page, "Every sentence")
    [(_, spans)] = saved()
    people = [("PER", "Ada"), ("PER", "ADA")]
    assert spans == [people[0], ("LOC", "Köln"), people[0], ("LOC", "shire"), people[1]]


def test_the_keyboard_alone_corrects_skips_undoes_and_goes_back(page):
    write("notes.txt", " ".join(f"Omar Haddad left Lima on day {day}." for day in range(4)))
    write("rules.yaml", "add: [{type: LOC, terms: [Lima, day]}]")
    with sitting("input=notes.txt", TYPES, "rules=rules.yaml") as call:
        first = opened(page, call)
        expect_state(page, "dashed spans are suggestions")
        press(page, "ArrowRight", "Shift+ArrowRight", "1", "ArrowUp", "x")
        styles = "marks => marks.map((mark) => getComputedStyle(mark).borderTopStyle)"
        assert page.locator("#sentence mark").evaluate_all(styles) == ["solid", "dashed"]
        press(page, "c", "z", "Enter")
        expect_state(page, "Sentence 2")
        kept = [(first, [("PER", "Omar Haddad"), ("LOC", "Lima")])]
        assert saved() == kept

        press(page, "Enter")
        expect_state(page, "Sentence 3")
        press(page, "Control+z")
        expect_state(page, "Sentence 2")
        press(page, "z")
        expect_state(page, "Sentence 1")
        assert saved() == []
        press(page, "Enter")
        expect_state(page, "Sentence 2")
        press(page, "s")
        expect_state(page, "Sentence 3")
        assert saved() == kept

        press(page, "b")
        expect_state(page, "which you skipped")
        press(page, "b")
        expect_state(page, "as you answered it")
        press(page, "s")
        expect_state(page, "which you skipped")
        assert saved() == kept
        press(page, "b")
        expect_state(page, "as you answered it")
        press(page, "ArrowDown", "2", "n")
        expect(page.locator("#notice")).to_contain_text("sentence 1 are not saved")
        press(page, "b")
        expect_state(page, "not saved until you press Enter")
        press(page, "Enter")
        expect_state(page, "Sentence 2")
        press(page, "n")
        expect_state(page, "Sentence 3")
    assert saved() == [(first, [("LOC", "Omar Haddad"), ("LOC", "Lima")])]


def test_a_language_models_late_suggestions_appear(page):
    write("notes.txt", "Ada left Lima.")
    may_reply = threading.Event()
    with running_chat_server() as server:
        server.reply = lambda request: may_reply.wait(60) and None  # None is the right reply
        with sitting("input=notes.txt", TYPES, "checkpoint=llm:m", f"llm.url={server.url}") as call:
            opened(page, call)
            expect_state(page, "on their way")
            may_reply.set()
            expect_state(page, "dashed spans")
            expect(page.locator("#sentence mark")).to_have_text(["Ada", "Lima"])


def test_a_second_tab_replaces_no_answer_unawares_and_a_failure_keeps_the_work(page):
    write("notes.txt", "Ada left Lima. Ada left Köln.")
    with sitting("input=notes.txt", TYPES) as call:
        text = opened(page, call)
        call.answer(call("next"), ("PER", 0, 3))
        drag(page, "left")
        press(page, "Enter")
        expect(page.locator("#notice")).to_contain_text("in another tab")
        assert saved() == [(text, [("PER", "Ada")])]
        press(page, "Enter")
        expect_state(page, "Sentence 2")
        assert saved() == [(text, [("PER", "left")])]
    press(page, "c")
    drag(page, "Ada")
    page.set_viewport_size({"width": 1000, "height": 220})  # as if the sentence filled the window
    press(page, "Enter")
    expect(page.locator("#notice")).to_contain_text("Not saved")
    expect(page.locator("#notice")).to_be_in_viewport()
    expect(page.locator("#sentence mark")).to_have_count(1)


def test_a_check_offers_the_models_reading_and_asks_for_the_token(page, monkeypatch):
    monkeypatch.setenv("NEUROTAG_TOKEN", "secret")
    texts = [f"Ada left on day {day}." for day in range(40)]
    labels = [[[0, 3, "PER"]]] * 39 + [[]]
    write_records(
        "old.jsonl", *({"text": t, "label": s} for t, s in zip(texts, labels, strict=True))
    )
    with sitting("input=old.jsonl", learns=True) as call:
        page.goto(call.address)
        page.locator("#token").fill("secret")
        press(page, "Enter")
        expect(page.locator("#reading mark")).to_have_text("Ada")
        press(page, "m", "Enter")
        expect(page.locator("#score")).to_contain_text("1 corrected")
    assert saved() == [(text, [("PER", "Ada")]) for text in texts]
