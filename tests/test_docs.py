"""The manual's examples run and print what it says, and its links lead somewhere."""

import inspect
import re
from pathlib import Path

import pytest

import beam_graphsketch as gs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n\n```text\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in p.read_text()], ids=str)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples = EXAMPLE.findall(page.read_text())
    assert len(examples) == page.read_text().count("```python")
    for code, output in examples:
        exec(code, {"__name__": "example"})
        assert capsys.readouterr().out == output


@pytest.mark.parametrize("name", [n for n in gs.__all__ if hasattr(getattr(gs, n), "with_summary")])
def test_the_reference_gives_each_argument_of_a_query_with_its_default(name):
    page = (ROOT / "docs" / "python.md").read_text()
    shown = set(re.search(rf"^\| `{name}\((.*?)\)`", page, re.MULTILINE)[1].split(", ")) - {""}
    assert shown == {
        key if one.default is one.empty else f"{key}={one.default!r}".replace("'", '"')
        for key, one in inspect.signature(getattr(gs, name)).parameters.items()
        if f"\n| `{key}` |" not in page
    }


def test_links():
    links = [
        (page, *link)
        for page in PAGES
        for link in re.findall(r"\]\((.*?)(?:#(.*?))?\)", page.read_text())
    ]
    assert links
    for page, path, anchor in links:
        headings = re.findall(
            r"^#+ (.*)", (page.parent / (path or page.name)).read_text(), re.MULTILINE
        )
        assert not anchor or anchor in [title.lower().replace(" ", "-") for title in headings]
