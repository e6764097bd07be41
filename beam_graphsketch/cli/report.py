"""The HTML page that --report writes. It needs no other file and runs no script."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pyarrow as pa

from beam_graphsketch.cli import console
from beam_graphsketch.errors import InputError
from beam_graphsketch.graphs.results import svg
from beam_graphsketch.io import atomic_write

# The size of an edge in an exact edge list, which the sketches are compared with: two 64-bit ids.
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


def checked_report_path(path: str) -> str:
    """Checks that a report can be written to this path, before the job is run."""
    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path}: the name of a report must end in .html")
    return atomic_write.checked_output_path(path)


def write_report(
    path: str,
    title: str,
    summary: Mapping[str, Any],
    verification: Mapping[str, Any],
    result: pa.Table,
) -> None:
    """Writes the page about a run and its result.

    `verification` is the summary of the checks. If none could be run, it has only `not_checked`.
    """
    sections = [f"<h1>{escape(title)}</h1>", svg.table(console.summary_lines(summary).items())]
    if "checks" in verification:
        checks = verification["checks"]
        rows = [[svg.figure(value) for value in check.values()] for check in checks]
        header = "Check", "Measured", "Promised", "Holds"
        sections += ["<h2>Checked against the log</h2>", svg.table(rows, header)]
    if omissions := verification["not_checked"]:
        rows = [[omission["check"], omission["reason"]] for omission in omissions]
        sections += ["<h2>Not checked</h2>", svg.table(rows, ("What", "Why"))]
    sections.append(svg.part_sizes(result))
    plots = verification.get("plots", {})
    if "histogram" in plots:
        sections.append(svg.histogram(**plots["histogram"]))
    if len(plots.get("clusters", {}).get("names", ())) > 1:
        sections.append(svg.cluster_graph(**plots["clusters"]))
    # The summary of `graphsketch verify` has checks, and its sketches are not those of the query.
    if "checks" in verification and "checks" not in summary:
        sections.append(_size_comparison(summary["sketch_bytes"], verification["graph_edges"]))
    head = f"{_HEAD}<title>{escape(title)}</title><style>{_STYLE}</style>"
    page = f"{head}{''.join(sections)}</html>\n"
    with atomic_write.temporary_file(path, atomic_write.new_job_id()) as (temporary_path, sink):
        sink.write(page.encode(errors="replace"))
    atomic_write.publish([(temporary_path, path)])


def _size_comparison(sketch_bytes: int, edge_count: int) -> str:
    """Returns a bar chart of the size of the sketches and that of the exact edge set."""
    heading = f"State, beside about {edge_count:,} edges at {_EDGE_BYTES} bytes each"
    labels = "The sketches", "The exact edge set"
    sizes = sketch_bytes, _EDGE_BYTES * edge_count
    return svg.bars(heading, labels, sizes, [console.format_size(size) for size in sizes])
