"""Writes the files that repeat the registry for tools that cannot run it: `make generate`.

Type checkers and editors read `__init__.pyi`, and Beam YAML reads `provider.yaml`. Both files are
committed, and a test fails if either is out of date.
"""

from pathlib import Path

from beam_graphsketch.registry.exports import PUBLIC_NAMES, YAML_TRANSFORMS

_PACKAGE = Path(__file__).parents[1]
_NOTICE = "# Generated from beam_graphsketch/registry by `make generate`. Do not edit."
# The stub is written as ruff would format it, with the line length in pyproject.toml.
_LINE_LENGTH = 100


def generated_files() -> dict[Path, str]:
    """Returns the text that each generated file should have."""
    files = {"__init__.pyi": _stub_lines(), "provider.yaml": _provider_lines()}
    return {_PACKAGE / name: "\n".join([_NOTICE, *lines, ""]) for name, lines in files.items()}


def _stub_lines() -> list[str]:
    names_by_module: dict[str, list[str]] = {}
    for module, name in sorted(PUBLIC_NAMES.values()):
        names_by_module.setdefault(module, []).append(name)
    lines = []
    for module, names in names_by_module.items():
        lines += _import_lines(module, sorted(names, key=str.lower))
    lines += ["", "__version__: str", "__all__ = ["]
    lines += [f'    "{name}",' for name in sorted(PUBLIC_NAMES)]
    return [*lines, "]"]


def _import_lines(module: str, names: list[str]) -> list[str]:
    start = f"from beam_graphsketch.{module} import "
    one_line = start + ", ".join(names)
    if len(one_line) <= _LINE_LENGTH:
        return [one_line]
    return [start + "(", *(f"    {name}," for name in names), ")"]


def _provider_lines() -> list[str]:
    return [
        "# Offers the transforms to Beam YAML. docs/runners.md shows how to include it.",
        "- type: python",
        "  config: {}",
        "  transforms:",
        *(f"    {name}: beam_graphsketch.yaml.{name}" for name in YAML_TRANSFORMS),
    ]


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text)
