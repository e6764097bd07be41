"""Keeps a spreadsheet from running text in a CSV file as a formula.

Text that starts like a formula gets a leading apostrophe. So does text that looks as if it were
already escaped, which makes the escaping reversible: reading removes one apostrophe again.
"""

from typing import Any

import pyarrow.compute as pc

_FORMULA_START = r"[=+\-@\t\r]"


def escape(text: Any) -> Any:
    """Escapes a column of text. A sign before digits, as in a phone number, is harmless."""
    escaped = pc.replace_substring_regex(text, f"^('*{_FORMULA_START})", r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(text, "^[+-][0-9]+$"), text, escaped)


def unescape(text: Any) -> Any:
    """Reverses `escape` on a column of text."""
    if not pc.any(pc.starts_with(text, "'")).as_py():
        return text
    return pc.replace_substring_regex(text, f"^'('*{_FORMULA_START})", r"\1", max_replacements=1)
