"""Draw score against speed. Usage: chart.py '{"NAME": [TOKENS_A_SECOND, F1], ...}' FILE.

The first point is the peer's. It runs in the peers' environment, which has matplotlib.
"""

import json
import sys

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

PEER, OURS = "#b3541e", "#1f5f9e"


def draw(points: dict[str, list[float]], path: str) -> None:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    peers_f1 = next(iter(points.values()))[1]
    for number, (name, (speed, f1)) in enumerate(points.items()):
        colour = OURS if number else PEER
        axes.plot(speed, f1, "o" if number else "s", color=colour)
        # Labels keep away from the peer's line, and those above it take turns so as not to touch.
        rise = 3 if number == 0 or (f1 >= peers_f1 and number % 2) else -10
        axes.annotate(name, (speed, f1), (7, rise), textcoords="offset points", color=colour)
    speeds = [speed for speed, _ in points.values()]
    axes.axhline(peers_f1, color=PEER, linewidth=0.6, linestyle=":")
    axes.set(xscale="log", xlim=(min(speeds) / 2, max(speeds) * 5), ylabel="Test F1")
    axes.set(xlabel="Tokens a second, on one thread", title="NCBI, 500 sentences, with RoBERTa")
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())
    axes.margins(y=0.12)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(json.loads(sys.argv[1]), sys.argv[2])
