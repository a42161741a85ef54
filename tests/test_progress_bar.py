"""The estimate of the time that is left."""

import logging
from types import SimpleNamespace

from neurotag.system import progress_bar


def test_the_estimate_leaves_out_the_wait_for_the_first_items(monkeypatch, caplog):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress_bar, "time", clock)
    caplog.set_level(logging.INFO, "neurotag")
    with progress_bar.ProgressBar("Encoding", 10_000, "tokens") as bar:
        for clock.now in (30, 33, 36, 39):
            bar.add(1_000)
    assert caplog.messages == ["At 333 tokens a second, about 00:21 is left."]
