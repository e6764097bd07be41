"""Guesses the roles of the columns in a file without a header.

The first two columns are the edge, unless the first rows are strong evidence for something else.
Then the file is refused with the `--columns` that would fit, since a wrong guess gives another
graph.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from beam_graphsketch.errors import InputError
from beam_graphsketch.io.edges.columns import ENDPOINTS
from beam_graphsketch.io.edges.operations import is_operation, is_update
from beam_graphsketch.io.filesystem import File, warn
from beam_graphsketch.io.text.sniffing import DATE, Row
from beam_graphsketch.io.text.values import NUMBER

# Unix time from 2001 to 2065, in seconds, milliseconds, microseconds or nanoseconds.
_RECENT_EPOCH = re.compile(r"[12]\d{9}(\d{3}){0,3}(\.\d*)?")
# The formats whose third column is a weight: NetworkX's, igraph's and the GAP benchmark's.
_WEIGHTED_EXTENSIONS = (".edgelist", ".ncol", ".wel")

# The thresholds below are heuristics. They trade missed mistakes against false alarms.
# In fewer rows than this, a column of ids could be constant or count up by chance.
_MIN_ROWS_FOR_PATTERN = 9
# Two columns of ids from one graph share values. This is the least Jaccard similarity that counts.
_MIN_ID_OVERLAP = 0.2
# A column with fewer distinct values than this may hold ratings or labels, and not ids.
_MIN_DISTINCT_IDS = 11
# A column of ids has at least this many times as many distinct values as one of relations.
_IDS_PER_RELATION = 10


def roles_of(file: File, rows: Sequence[Row], is_spaced: bool) -> tuple[str, ...]:
    """Returns a role for each column. `is_spaced` says that any space separates the fields."""
    columns: list[Row] = list(zip(*rows, strict=True))
    if len(columns) < 3:
        return ENDPOINTS
    if _has_split_brackets(rows[0]) or (is_spaced and _are_ids_of_two_words(columns)):
        raise InputError(
            "its ids seem to hold spaces, which also separate its fields; save it with tabs between"
            " the fields, or give each field a role with --columns"
        )
    roles, evidence = _roles_by_evidence(file, columns)
    skipped = (*ENDPOINTS, *["_"] * (len(columns) - 2))
    if evidence:
        raise InputError(
            f"there is no header, and {' and '.join(evidence)}; give each column a role, probably"
            f" with --columns {','.join(roles)}"
        )
    if file.extension in _WEIGHTED_EXTENSIONS and len(columns) == 3 and _are_weights(columns[2]):
        warn(file, "its third column is read as the weight, as by --columns src,dst,weight")
        return (*ENDPOINTS, "weight")
    warn(
        file,
        f"there is no header, so the first two of {len(columns)} columns are read as the edge and"
        f" the others are skipped, as by --columns {','.join(skipped)}; the roles delta, op, weight"
        " and time would read them",
    )
    return skipped


def _roles_by_evidence(file: File, columns: list[Row]) -> tuple[list[str], list[str]]:
    """Returns the likeliest roles, and any reasons why they are not the default."""
    evidence = []
    roles = ["_"] * len(columns)
    others = list(range(len(columns)))

    def assign(index: int, role: str, reason: str) -> None:
        roles[index] = role
        others.remove(index)
        evidence.append(f"column {index + 1} {reason}")

    operations = [index for index, column in enumerate(columns) if _are_operations(column)]
    if operations:
        assign(operations[-1], "op", "holds only operations")
    elif _are_codes_before_ids(*columns[:3]):
        is_label = _is_label(columns[0]) and columns[0][0] not in "aAiI"
        reason = "holds only operations, of which 1 would insert and 0 delete"
        assign(0, "_" if is_label else "op", reason if "0" in columns[0] else "holds no ids")
    if len(others) > 3 and len(columns[0]) >= _MIN_ROWS_FOR_PATTERN:
        # A constant label, such as CONN, is not an endpoint.
        others = [index for index in others if not _is_label(columns[index])] or others
    if len(others) > 2:
        first, second, third = (columns[index] for index in others[:3])
        if file.extension == ".sif" or _are_relations(first, second, third):
            assign(others[1], "_", "holds only a few words, like the names of relations")
        elif _are_times(first, second, third):
            assign(others[0], "time", "looks like a time")
        elif _are_row_numbers(first) and _are_alike_ids(second, third):
            assign(others[0], "_", "numbers the rows")
    for role, index in zip(ENDPOINTS, others, strict=False):
        roles[index] = role
    return roles, evidence


def _has_split_brackets(row: Row) -> bool:
    """Returns whether the first field starts a tuple, such as `(0` from `(0, 0) (0, 1)`."""
    is_opened = re.fullmatch(r"[(\[][^)\]]*", row[0])
    return bool(is_opened and any(re.search(r"[)\]]", field) for field in row[1:]))


def _are_ids_of_two_words(columns: list[Row]) -> bool:
    """Returns whether the first four columns are two ids such as `Ann Lee` or `node 7`."""
    if len(columns) < 4 or any(map(NUMBER.fullmatch, columns[0])):
        return False
    src, dst = (
        list(map(" ".join, zip(*pair, strict=True))) for pair in (columns[:2], columns[2:4])
    )
    return _overlap(src, dst) > max(_MIN_ID_OVERLAP, 2 * _overlap(columns[0], columns[1]))


def _is_label(column: Row) -> bool:
    return len(set(column)) == 1 and not NUMBER.fullmatch(column[0])


def _are_operations(column: Row) -> bool:
    """Returns whether a column holds only operations such as add, remove, +1, -1, or I and D.

    A column of only ones does not count: it may hold ids or weights, and skipping it is harmless.
    """
    words = set(column)
    if len(words) > 1 and words <= {"I", "U", "D"}:
        return True
    changes = {word for word in words if len(word) == 1 or not is_update(word)}
    return bool(changes) and all(map(is_operation, changes)) and words != {"1"}


def _are_codes_before_ids(first: Row, second: Row, third: Row) -> bool:
    """Returns whether the first of three columns has codes such as 0 and 1, or a and d.

    A sorted list that starts with the edges of the busy vertices 0 and 1 looks much the same. But
    there the first column never falls, and each vertex names a neighbour only once.
    """
    codes = set(first)
    are_letters = len(codes) <= 3 and all(len(code) == 1 and code.isalpha() for code in codes)
    if not (codes <= {"0", "1"} or are_letters):
        return False
    if not _are_alike_ids(second, third) and not _are_text_ids(second, third):
        return False
    is_sorted = all(earlier <= later for earlier, later in pairwise(first))
    has_repeats = len(set(zip(first, second, strict=True))) < len(first)
    return are_letters or has_repeats or not is_sorted


def _are_relations(first: Row, second: Row, third: Row) -> bool:
    """Returns whether the second of three columns has a few words, between two columns of ids."""
    words = set(second)
    if any(map(NUMBER.fullmatch, words)) or not words.isdisjoint((*first, *third)):
        return False
    if any(map(DATE.fullmatch, (first[0], third[0]))):
        return False
    are_few = _IDS_PER_RELATION * len(words) <= min(len(set(first)), len(set(third)))
    shares_ids = _overlap(first, third) >= _MIN_ID_OVERLAP
    if any(map(NUMBER.fullmatch, third)):
        return are_few and shares_ids and _are_alike_ids(first, third)
    return are_few or shares_ids


def _are_row_numbers(column: Row) -> bool:
    numbers = [str(number) for number in range(len(column) + 1)]
    return list(column) in (numbers[:-1], numbers[1:])


def _are_alike_ids(left: Row, right: Row) -> bool:
    """Returns whether two columns both have many distinct integers, of about the same size."""
    if not all(re.fullmatch("[0-9]{1,20}", field) for field in (*left, *right)):
        return False
    if min(len(set(left)), len(set(right))) < _MIN_DISTINCT_IDS:
        return False
    smaller, larger = sorted(max(map(int, column)) for column in (left, right))
    return larger <= 2 * smaller


def _are_text_ids(left: Row, right: Row) -> bool:
    """Returns whether two columns both have many distinct names, and share some of them."""
    if any(map(NUMBER.fullmatch, (*left, *right))):
        return False
    are_many = min(len(set(left)), len(set(right))) >= _MIN_DISTINCT_IDS
    return are_many and not set(left).isdisjoint(right)


def _are_weights(column: Row) -> bool:
    is_number = all(NUMBER.fullmatch(field) and not field.startswith("-") for field in column)
    return is_number and not all(map(_RECENT_EPOCH.fullmatch, column))


def _are_times(first: Row, second: Row, third: Row) -> bool:
    """Returns whether the first of three columns holds times, and the other two the endpoints.

    That the first column never decreases is not enough, because this is also true of a sorted edge
    list. The other two must also resemble each other more than they resemble the first.
    """
    if all(map(DATE.fullmatch, first)):
        return True
    if not all(map(NUMBER.fullmatch, first)):
        return False
    if all(map(_RECENT_EPOCH.fullmatch, first)) and not any(map(_RECENT_EPOCH.fullmatch, second)):
        return True
    times = [float(field.replace(",", ".")) for field in first]
    if any(later < earlier for earlier, later in pairwise(times)):
        return False
    if not all(map(NUMBER.fullmatch, second)):
        return not any(map(NUMBER.fullmatch, third))
    if not all(field.isdecimal() for field in (*second, *third)):
        return False
    if not all(field.isdecimal() for field in first):
        return True
    exceeds_all_ids = len(times) > 2 and times[0] > max(map(float, (*second, *third)))
    if exceeds_all_ids:
        return True
    return _overlap(second, third) > max(_MIN_ID_OVERLAP, 2 * _overlap(first, second))


def _overlap(left: Row, right: Row) -> float:
    """Returns the Jaccard similarity of the values in two columns."""
    return len(set(left) & set(right)) / len({*left, *right})
