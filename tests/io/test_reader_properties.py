"""Any log survives any way of writing it down, and no bytes make a reader crash."""

import csv
import io
import json
import random

from hypothesis import given
from hypothesis import strategies as st

import beam_graphsketch as gs
from beam_graphsketch.io.edges import missing, splits
from beam_graphsketch.io.text import lines
from tests.io.test_exports import EXPORTS
from tests.io.test_formats import SAMPLES
from tests.io.test_untidy_files import CLEAN, DIRTY
from tests.support.helpers import read_items

# In text, spaces around an id are dropped, "# x" is a comment, and an apostrophe may be an escape.
LETTERS = st.characters(exclude_categories=["Cc", "Cs", "Zl", "Zp"], exclude_characters="\ufeff")
NOT_NAMES = ("src", "dst", *missing.ALWAYS_MISSING, *missing.MARKERS)
NAMES = st.text(LETTERS, min_size=1, max_size=8).filter(
    lambda name: name == name.strip() and name[0] not in "#%'" and name not in NOT_NAMES
)
IDS = NAMES | st.integers(-(2**63), 2**63 - 1) | st.sampled_from(["007", "1e3", "a,b", 'a"b'])
LOGS = st.lists(st.tuples(IDS, IDS, st.integers(-9, 9), st.floats(1e-9, 1e9)), max_size=30)


def as_text(rows):
    return [(str(row["src"]), str(row["dst"]), row["delta"], row["weight"]) for row in rows]


@given(
    log=LOGS,
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    size=st.sampled_from([256, 2**21]),
)
def test_delimited_text(log, delimiter, quoting, end, encoding, size, file, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_BYTES", size)
    monkeypatch.setattr(splits, "SPLIT_BYTES", size)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows([("src", "dst", "delta", "weight"), *log])
    path = file("a.tsv" if delimiter == "\t" else "a.csv", text.getvalue().encode(encoding))
    assert as_text(read_items(path)) == [(str(src), str(dst), *rest) for src, dst, *rest in log]


@given(log=LOGS, ascii_only=st.booleans())
def test_json_lines(log, ascii_only, file):
    rows = [dict(zip(("src", "dst", "delta", "weight"), row, strict=True)) for row in log]
    path = file("a.jsonl", "\n".join(json.dumps(row, ensure_ascii=ascii_only) for row in rows))
    assert as_text(read_items(path)) == as_text(rows)


@given(spoiled=st.lists(st.sampled_from([None, None, "1", "1,2,x", ",2,1", '1,"2,1', "1,2,1,1"])))
def test_every_row_is_either_read_or_rejected(spoiled, file):
    rows = [bad or f"{at},{at},1" for at, bad in enumerate(spoiled, 2)]
    items = read_items(file("a.csv", "\n".join(["src,dst,delta", *rows])), dead_letter=True)
    found = [
        (item["src"], None) if isinstance(item, dict) else (int(item.position[5:]), item.text)
        for item in items
    ]
    assert found == list(enumerate(spoiled, 2))


SEEDS = [(name, content, arguments) for name, content, arguments, *_ in SAMPLES]
SEEDS += [(name, content, {}) for name, content in EXPORTS]
SEEDS += [("a.csv", CLEAN, {}), ("a.csv", DIRTY, {}), ("a.txt", "1 2 3\n4 5 6\n", {})]
SEEDS += [("a.csv", "x\nsrc;dst;op;time\n1;2;up;31.1.26 2:05 PM\n1;2;-;2026-01-31T01:00Z\n", {})]
TOKENS = [
    *(bytes([byte]) for byte in b'\n\r\t ,;"#%-+.0129e{}[]:\\/\0\xff'),
    b"9" * 20,
    b"nan",
    b"NULL",
    b"null",
    b"|",
    b"\x01",
    b"\xc2\xa0",
]


def mutated(rng, content):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(0, len(data))
        other = rng.randint(0, len(data))
        new = rng.choice([b"", rng.choice(TOKENS), rng.choice(TOKENS), data[other : other + 12]])
        data[at : at + rng.choice([0, 1, 1, 5, 1000])] = new
    return bytes(data)


def fuzz(seed, runs, write):
    """Returns how many of the mutants were read. Any error but InputError is a fault."""
    rng = random.Random(seed)
    accepted = 0
    for _ in range(runs):
        name, content, arguments = rng.choice(SEEDS)
        data = mutated(rng, content)
        settings = {"with_time": True, "dead_letter": rng.random() < 0.5}
        settings |= rng.choice(
            [{}, {}, {"missing": "skip"}, {"min_weight": 2}, {"with_weight": False}]
        )
        try:
            read_items(write(name, data), **arguments, **settings)
            accepted += 1
        except gs.InputError:
            pass
        except Exception as error:
            raise AssertionError(f"{name} with {arguments}: {data!r}") from error
    return accepted


def test_damaged_files_are_read_or_refused(file, monkeypatch):
    monkeypatch.setattr(splits, "MAX_VERTICES", 10**4)  # a header can declare billions
    assert 50 < fuzz(0, 500, file) < 450
