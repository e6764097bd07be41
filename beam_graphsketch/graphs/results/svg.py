"""Small plots as inline SVG, and tables as HTML. All text is escaped."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_SHOWN_ROWS = 6
_SHOWN_PARTS = 10
_WIDTH = 520
_HEIGHT = 230
_LEFT = 64
_BOTTOM = 190
_INK, _BAR, _MARK = "#888", "#3b78b5", "#d1603d"


def figure(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: ""}[value]
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return f"{int(value):,}" if isinstance(value, int | float) else str(value)


def table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    """Cells are shown as `str` gives them."""

    def line(cells: Sequence[Any], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(one))}</{tag}>" for one in cells) + "</tr>"

    lines = [line(header, "th")] * bool(header) + [line(row, "td") for row in rows]
    return "<table>" + "".join(lines) + "</table>"


def result_html(kind: str, result: pa.Table, summary: dict[str, Any]) -> str:
    """How a notebook shows a result."""
    rows = [list(row.values()) for row in result[:_SHOWN_ROWS].to_pylist()]
    figures = table((key, figure(value)) for key, value in summary.items())
    heading = f"<p><b>{kind}</b> of {len(result):,} rows</p>"
    details = f"<details><summary>Summary</summary>{figures}</details>"
    return heading + table(rows, result.column_names) + part_sizes(result) + details


def part_sizes(result: pa.Table) -> str:
    """The largest parts of a partition; nothing for other tables."""
    if result.column_names[:1] != ["vertex"] or len(result) == 0:
        return ""
    title = f"Vertices by {result.column_names[1]}"
    counts = pc.value_counts(result[1])
    sizes = counts.field("counts").to_numpy()
    rows = np.argsort(-sizes, kind="stable")[:_SHOWN_PARTS]
    labels = [str(label)[:20] for label in counts.field("values").take(rows).to_pylist()]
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
    """One bar across for each label; grey for the `muted` one."""
    shapes = []
    most = max([*values, 1e-300])
    for at, (label, value, note) in enumerate(zip(labels, values, notes, strict=True)):
        top = 8 + 24 * at
        length = max(1, 250 * value / most)
        colour = _INK if label == muted else _BAR
        shapes += [
            _text(150, top + 13, label, "end"),
            f'<rect x="158" y="{top}" width="{length:.1f}" height="17" fill="{colour}"/>',
            _text(164 + length, top + 13, note, "start"),
        ]
    return _svg(title, shapes, 14 + 24 * len(labels))


def histogram(
    title: str, counts: Sequence[int], borders: Sequence[float], bound: float | None
) -> str:
    """With a line at the promised bound."""

    def across(value: float) -> float:
        share = (value - borders[0]) / (borders[-1] - borders[0])
        return _LEFT + share * (_WIDTH - _LEFT - 30)

    shapes = [
        _text(_LEFT - 8, 30, f"{max(counts):,}", "end"),
        _text(_LEFT - 8, _BOTTOM, "0", "end"),
    ]
    for count, low, high in zip(counts, borders, borders[1:], strict=False):
        height = count and max(1.5, (_BOTTOM - 22) * count / max(counts))
        place = f'x="{across(low):.1f}" y="{_BOTTOM - height:.1f}" height="{height:.1f}"'
        shapes.append(f'<rect {place} width="{across(high) - across(low) - 1:.1f}" fill="{_BAR}"/>')
    shapes.append(_line(_LEFT, _BOTTOM, across(borders[-1]), _BOTTOM, _INK, 1))
    shapes += [_text(across(at), _BOTTOM + 18, f"{at:.3g}") for at in borders[:: len(borders) // 4]]
    if bound is not None and bound >= borders[0]:
        shapes.append(_line(across(bound), 18, across(bound), _BOTTOM, _MARK, 2))
        shapes.append(_text(across(bound), 12, "promised"))
    return _svg(title, shapes, _HEIGHT - 14)


def cluster_graph(names: Sequence[Any], sizes: Sequence[int], capacities: Sequence[Any]) -> str:
    """Clusters on a circle, with areas by their sizes and lines by the capacity between them."""
    turns = [2 * math.pi * at / len(names) for at in range(len(names))]
    places = [(260 + 150 * math.cos(turn), 170 + 120 * math.sin(turn)) for turn in turns]
    pairs = [(a, b) for a in range(len(names)) for b in range(a) if capacities[a][b] > 0]
    most = max((capacities[a][b] for a, b in pairs), default=1)
    shapes = []
    for a, b in pairs:
        shapes.append(
            _line(*places[a], *places[b], _INK, 0.7 + 6 * math.sqrt(capacities[a][b] / most))
        )
        if len(pairs) <= 12:
            x, y = ((places[a][axis] + places[b][axis]) / 2 for axis in (0, 1))
            shapes.append(_text(x + 6, y - 6, figure(float(capacities[a][b])), "start"))
    for name, size, (x, y) in zip(names, sizes, places, strict=True):
        radius = 4 + 18 * math.sqrt(size / max(*sizes, 1))
        label = str(name)
        shapes.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="{_BAR}"/>')
        label = f"{label[:12]}{'…' * (len(label) > 12)} ({size:,})"
        shapes.append(_text(x, y + radius + 14 if y >= 169 else y - radius - 5, label))
    return _svg("The largest clusters, and the capacity between them", shapes, 340)


def _svg(title: str, shapes: list[str], height: int) -> str:
    caption = escape(title[:1].upper() + title[1:])
    frame = f'viewBox="0 0 {_WIDTH} {height}" width="{_WIDTH}" role="img" aria-label="{caption}"'
    style = 'font-family="system-ui, sans-serif" font-size="12" style="max-width:100%"'
    image = f"<svg {frame} {style}>{''.join(shapes)}</svg>"
    return f"<figure><figcaption>{caption}</figcaption>{image}</figure>"


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} fill="currentColor">{escape(text)}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, width: float) -> str:
    ends = f'x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"'
    return f'<line {ends} stroke="{colour}" stroke-width="{width:.1f}"/>'
