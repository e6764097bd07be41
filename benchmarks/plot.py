"""Draws the README's plot from the table in docs/benchmarks.md: python -m benchmarks.plot."""

import re
from pathlib import Path

from beam_graphsketch.graphs.results import svg

DOCS = Path(__file__).parents[1] / "docs"
ROW = re.compile(
    r"^\| `(\w+)` \| `pipeline` \| (([\d.]+) s, .*?) \| (([\d.]+) s, .*?) \|", re.MULTILINE
)


def main() -> None:
    labels = []
    seconds = []
    notes = []
    page = (DOCS / "benchmarks.md").read_text()
    for name, ours, our_time, theirs, their_time in ROW.findall(page):
        labels += [f"{name}: graphsketch", "DuckDB + SciPy"]
        seconds += [float(our_time), float(their_time)]
        notes += [ours, theirs]
    figure = svg.bars("Time and peak memory", labels, seconds, notes, muted=labels[1])
    image = figure[figure.index("<svg") : figure.index("</figure>")]
    image = image.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"')
    (DOCS / "speed.svg").write_text(image.replace("max-width:100%", "background:white") + "\n")


if __name__ == "__main__":
    main()
