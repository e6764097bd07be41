"""Drops the edges whose weights are outside the user's limits, and keeps their vertices."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.splits import FileSplit
from beam_graphsketch.sketches.ingest.updates import as_numbers, checked_updates, refuse_first
from beam_graphsketch.transforms.update_marks import Dropped


def within_limits(split: FileSplit, values: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Gives each dropped update a delta of 0 and a weight of 1.

    A dropped weight need not be positive, so a lower limit also removes negative scores.

    Returns:
        The columns by role, and a column of `Dropped` values.
    """
    if "weight" not in values:
        raise InputError(
            "there is no weight for --min-weight or --max-weight to compare; name its column with"
            " --columns"
        )
    column = values["weight"]
    if pa.types.is_decimal(column.type):
        # Arrow's own cast can miss the nearest float, and so put 0.70 above the limit 0.7.
        column = column.cast(pa.string())
    column = as_numbers("weight", column, pa.float64(), "a number")
    is_unknown = pc.is_null(column, nan_is_null=True)
    if pc.any(is_unknown).as_py():
        refuse_first(is_unknown, "weight is missing, so it cannot be compared with a limit")
    weights = column.to_numpy()
    deltas = np.ones(len(weights), np.int8)
    if "delta" in values:
        unweighted = {role: values[role] for role in ("src", "dst", "delta")}
        deltas = checked_updates(pa.table(unweighted))["delta"].to_numpy()
    is_light = weights < _limit(split.min_weight, -np.inf, values["weight"].type)
    is_heavy = weights > _limit(split.max_weight, np.inf, values["weight"].type)
    is_dropped = is_light | is_heavy | (deltas == 0)
    dropped = np.select(
        [~is_dropped | (deltas == 0), deltas < 0, is_light],
        [Dropped.NO, Dropped.DELETION, Dropped.LIGHT_INSERTION],
        Dropped.HEAVY_INSERTION,
    )
    changed = {
        "delta": pa.array(np.where(is_dropped, 0, deltas)),
        "weight": pa.array(np.where(is_dropped, 1.0, weights)),
    }
    return values | changed, pa.array(dropped.astype(np.int8))


def _limit(limit: float | None, default: float, stored_as: pa.DataType) -> float:
    """Rounds a limit as the weights were, so that a stored 0.7 is not below the limit 0.7."""
    if limit is None:
        return default
    if stored_as == pa.float32() and abs(limit) <= float(np.finfo(np.float32).max):
        return float(np.float32(limit))
    return limit
