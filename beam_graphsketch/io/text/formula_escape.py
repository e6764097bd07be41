"""Keeps text from being run as a formula when a CSV file is opened in a spreadsheet.

Such text gets a leading apostrophe, and so does text that would look escaped already. Reading takes
one apostrophe off again.
"""

from typing import Any

import pyarrow.compute as pc

_FORMULA = r"[=+\-@\t\r]"


def escape(text: Any) -> Any:
    escaped = pc.replace_substring_regex(text, f"^('*{_FORMULA})", r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(text, "^-[0-9]+$"), text, escaped)


def unescape(text: Any) -> Any:
    if not pc.any(pc.starts_with(text, "'")).as_py():
        return text
    return pc.replace_substring_regex(text, f"^'('*{_FORMULA})", r"\1", max_replacements=1)
