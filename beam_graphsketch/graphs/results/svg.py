"""Renders small plots as inline SVG and tables as HTML, for notebooks and reports.

All text is escaped. Coordinates are in pixels, from the top left corner.
"""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.sketches.ids.typed_ids import name_of, named

# These keep a result's preview short enough for a notebook cell.
_SHOWN_ROWS = 6
_SHOWN_PARTS = 10
# With more lines between clusters than this, their labels would overlap.
_MOST_LABELLED_PAIRS = 12
# The width of every plot, and the height and the positions of the axes of a histogram.
_WIDTH = 520
_HEIGHT = 230
_LEFT = 64
_BOTTOM = 190
_GREY = "#888"
_BLUE = "#3b78b5"
_ORANGE = "#d1603d"


def figure(value: Any) -> str:
    """Formats a value of a summary for people to read."""
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: ""}[value]
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return f"{int(value):,}" if isinstance(value, int | float) else str(value)


def table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    """Renders rows as an HTML table. Each cell is converted to text as an id is."""

    def line(cells: Sequence[Any], tag: str) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{escape(name_of(cell))}</{tag}>" for cell in cells) + "</tr>"
        )

    lines = [line(header, "th")] if header else []
    lines += [line(row, "td") for row in rows]
    return "<table>" + "".join(lines) + "</table>"


def result_html(kind: str, result: pa.Table, summary: dict[str, Any]) -> str:
    """Renders a result for a notebook: its first rows, the sizes of its parts, and its summary."""
    rows = [list(row.values()) for row in result[:_SHOWN_ROWS].to_pylist()]
    stats = table((key, figure(value)) for key, value in summary.items())
    heading = f"<p><b>{kind}</b> of {len(result):,} rows</p>"
    details = f"<details><summary>Summary</summary>{stats}</details>"
    return heading + table(rows, result.column_names) + part_sizes(result) + details


def part_sizes(result: pa.Table) -> str:
    """Plots the sizes of a partition's largest parts. Any other table gives an empty string."""
    if result.column_names[:1] != ["vertex"] or len(result) == 0:
        return ""
    title = f"Vertices by {result.column_names[1]}"
    counts = pc.value_counts(named(result[1]))
    sizes = counts.field("counts").to_numpy()
    rows = np.argsort(-sizes, kind="stable")[:_SHOWN_PARTS]
    labels = [_shortened(str(label), 20) for label in counts.field("values").take(rows).to_pylist()]
    if len(rows) < len(sizes):
        title += f": the largest {len(rows)} of {len(sizes):,}"
    return bars(title, labels, sizes[rows].tolist(), [f"{size:,}" for size in sizes[rows]])


def bars(
    title: str,
    labels: Sequence[str],
    values: Sequence[float],
    notes: Sequence[str],
    muted: str | None = None,
) -> str:
    """Plots one horizontal bar per label, followed by its note. The `muted` label's is grey."""
    shapes = []
    most = max([*values, 1e-300])
    for at, (label, value, note) in enumerate(zip(labels, values, notes, strict=True)):
        top = 8 + 24 * at
        length = max(1, 250 * value / most)
        colour = _GREY if label == muted else _BLUE
        shapes += [
            _text(150, top + 13, label, "end"),
            f'<rect x="158" y="{top}" width="{length:.1f}" height="17" fill="{colour}"/>',
            _text(164 + length, top + 13, note, "start"),
        ]
    return _svg(title, shapes, 14 + 24 * len(labels))


def histogram(
    title: str, counts: Sequence[int], borders: Sequence[float], bound: float | None
) -> str:
    """Plots the counts of the bins between `borders`, with a line at the promised `bound`."""

    def x_of(value: float) -> float:
        fraction = (value - borders[0]) / (borders[-1] - borders[0])
        return _LEFT + fraction * (_WIDTH - _LEFT - 30)

    shapes = [
        _text(_LEFT - 8, 30, f"{max(counts):,}", "end"),
        _text(_LEFT - 8, _BOTTOM, "0", "end"),
    ]
    for count, low, high in zip(counts, borders, borders[1:], strict=False):
        height = max(1.5, (_BOTTOM - 22) * count / max(counts)) if count else 0
        position = f'x="{x_of(low):.1f}" y="{_BOTTOM - height:.1f}" height="{height:.1f}"'
        shapes.append(f'<rect {position} width="{x_of(high) - x_of(low) - 1:.1f}" fill="{_BLUE}"/>')
    shapes.append(_line(_LEFT, _BOTTOM, x_of(borders[-1]), _BOTTOM, _GREY, 1))
    shapes += [_text(x_of(at), _BOTTOM + 18, f"{at:.3g}") for at in borders[:: len(borders) // 4]]
    if bound is not None and bound >= borders[0]:
        shapes.append(_line(x_of(bound), 18, x_of(bound), _BOTTOM, _ORANGE, 2))
        shapes.append(_text(x_of(bound), 12, "promised"))
    return _svg(title, shapes, _HEIGHT - 14)


def cluster_graph(names: Sequence[Any], sizes: Sequence[int], capacities: Sequence[Any]) -> str:
    """Plots clusters on a circle. Discs grow with their sizes, and lines with the capacities."""
    angles = [2 * math.pi * at / len(names) for at in range(len(names))]
    centers = [(260 + 150 * math.cos(angle), 170 + 120 * math.sin(angle)) for angle in angles]
    pairs = [(a, b) for a in range(len(names)) for b in range(a) if capacities[a][b] > 0]
    most = max((capacities[a][b] for a, b in pairs), default=1)
    shapes = []
    for a, b in pairs:
        shapes.append(
            _line(*centers[a], *centers[b], _GREY, 0.7 + 6 * math.sqrt(capacities[a][b] / most))
        )
        if len(pairs) <= _MOST_LABELLED_PAIRS:
            x, y = ((centers[a][axis] + centers[b][axis]) / 2 for axis in (0, 1))
            shapes.append(_text(x + 6, y - 6, figure(float(capacities[a][b])), "start"))
    for name, size, (x, y) in zip(names, sizes, centers, strict=True):
        radius = 4 + 18 * math.sqrt(size / max(*sizes, 1))
        shapes.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="{_BLUE}"/>')
        label = f"{_shortened(name_of(name), 13)} ({size:,})"
        shapes.append(_text(x, y + radius + 14 if y >= 169 else y - radius - 5, label))
    return _svg("The largest clusters, and the capacity between them", shapes, 340)


def _shortened(label: str, length: int) -> str:
    """Cuts out the middle of a long label, since ids such as UUIDs may differ at either end."""
    if len(label) <= length:
        return label
    tail = (length - 1) // 2
    return f"{label[: length - 1 - tail]}…{label[-tail:]}"


def _svg(title: str, shapes: list[str], height: int) -> str:
    caption = escape(title[:1].upper() + title[1:])
    frame = f'viewBox="0 0 {_WIDTH} {height}" width="{_WIDTH}" role="img" aria-label="{caption}"'
    style = 'font-family="system-ui, sans-serif" font-size="12" style="max-width:100%"'
    image = f"<svg {frame} {style}>{''.join(shapes)}</svg>"
    return f"<figure><figcaption>{caption}</figcaption>{image}</figure>"


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    position = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {position} fill="currentColor">{escape(text)}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, width: float) -> str:
    ends = f'x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"'
    return f'<line {ends} stroke="{colour}" stroke-width="{width:.1f}"/>'
