"""Shorthands for the tests of storage."""

import io

import pyarrow.parquet as pq
import pytest

import beam_graphsketch as gs
from tests.support.helpers import collect, read_items


def on(*names):
    """Runs a test on each of these stores."""
    return pytest.mark.parametrize("store", names, indirect=True)


on_every_store = on("disk", "s3", "gcs", "hdfs")


def parquet(table, **options):
    buffer = io.BytesIO()
    pq.write_table(table, buffer, **options)
    return buffer.getvalue()


def edges_in(path):
    """The edges of one file, read without a pipeline."""
    return [(row["src"], row["dst"]) for row in read_items(path)]


def edges_read(paths, *flags, **arguments):
    """The edges that ReadEdges yields, sorted."""
    tables = collect(lambda p: p | gs.ReadEdges(paths, **arguments), *flags)
    return sorted((row["src"], row["dst"]) for table in tables for row in table.to_pylist())
