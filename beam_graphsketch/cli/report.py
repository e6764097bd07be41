"""One page about a run, which needs no other file and runs no script."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pyarrow as pa

from beam_graphsketch.cli import console
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results import svg
from beam_graphsketch.io import atomic_write

_EDGE_BYTES = 16
_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width">"""
_STYLE = """
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif }
body { max-width: 44rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem }
h2, figcaption { font-size: 1rem; font-weight: 600; margin: 1.8rem 0 .5rem }
figure { margin: 0 } table { border-collapse: collapse }
td, th { padding: .2rem 1.4rem .2rem 0; text-align: left; vertical-align: top }
td:not(:last-child), th { overflow-wrap: normal } tr + tr { border-top: 1px solid #8883 }
"""


def checked_page(path: str) -> str:
    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path}: the name of a report must end in .html")
    return atomic_write.checked_output_path(path)


def write_report(
    path: str, title: str, summary: Mapping[str, Any], checked: Mapping[str, Any], result: pa.Table
) -> None:
    """`checked` is the summary of a verification, which may have only `not_checked`."""
    parts = [f"<h1>{escape(title)}</h1>", svg.table(console.lines_of(summary).items())]
    if "checks" in checked:
        rows = [[svg.figure(value) for value in check.values()] for check in checked["checks"]]
        header = "Check", "Measured", "Promised", "Holds"
        parts += ["<h2>Checked against the log</h2>", svg.table(rows, header)]
    if omissions := checked["not_checked"]:
        rows = [[omission["check"], omission["reason"]] for omission in omissions]
        parts += ["<h2>Not checked</h2>", svg.table(rows, ("What", "Why"))]
    parts.append(svg.part_sizes(result))
    drawn = checked.get("plots", {})
    if "histogram" in drawn:
        parts.append(svg.histogram(**drawn["histogram"]))
    if len(drawn.get("clusters", {}).get("names", ())) > 1:
        parts.append(svg.cluster_graph(**drawn["clusters"]))
    if "checks" in checked and "checks" not in summary:
        sizes = summary["sketch_bytes"], _EDGE_BYTES * checked["graph_edges"]
        heading = (
            f"State, beside about {checked['graph_edges']:,} edges at {_EDGE_BYTES} bytes each"
        )
        labels = "The sketches", "The exact edge set"
        parts.append(svg.bars(heading, labels, sizes, list(map(console.size_of, sizes))))
    head = f"{_HEAD}<title>{escape(title)}</title><style>{_STYLE}</style>"
    page = f"{head}{''.join(parts)}</html>\n"
    with atomic_write.temporary_file(path, atomic_write.new_job_id()) as (temporary_path, sink):
        sink.write(page.encode(errors="replace"))
    atomic_write.publish([(temporary_path, path)])
