"""Write docs/api.md from the docstrings of the public API."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import tollwise

PAGE = Path(__file__).resolve().parents[1] / "api.md"
OPENING = """# API reference

Everything here is imported from `tollwise`. [Command line and Python](reference.md#python) has an
example, and the tables' columns. This page is made from the docstrings, by `docs/tools/api.py`.
"""
# The page has these headings, each with the public names under it.
PARTS = {
    "Problems": ["load", "build", "Problem"],
    "Equilibria": ["Assignment", "Flows"],
    "Searches": ["solve", "Solution", "surface", "Surface"],
    "Risk": ["risk", "Risk"],
    "Reports": ["save", "figures"],
    "Errors": ["InputError", "ConvergenceError", "ConvergenceWarning"],
}
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Warns):\n((?: {4}.*\n?)+)", re.MULTILINE)


def prose(thing):
    """Return an object's docstring as Markdown, with tables for its arguments and attributes."""

    def section(found):
        title, body = found[1], re.sub(r"\n {8}", " ", found[2])
        if title not in ("Args", "Attributes"):
            body = re.sub(r"(?m)^ +(\w+): (\w)", lambda own: f"`{own[1]}`, {own[2].lower()}", body)
            return f"{title}: {' '.join(body.split())}\n"
        rows = (line.strip().split(": ", 1) for line in body.splitlines())
        lines = [f"| {'argument' if title == 'Args' else 'attribute'} | meaning |", "|---|---|"]
        return "\n".join([*lines, *(f"| `{name}` | {words} |" for name, words in rows), ""])

    return _SECTION.sub(section, inspect.getdoc(thing) + "\n").strip()


def call(name, function):
    """Return a function's signature, with its defaults and without its types."""
    whole = inspect.signature(function)
    bare = [
        own.replace(annotation=own.empty) for own in whole.parameters.values() if own.name != "self"
    ]
    return f"{name}{whole.replace(parameters=bare, return_annotation=whole.empty)}"


def members(kind):
    """Return a table of a class's public properties, and a part for each public method."""
    rows, methods = [], []
    for name, member in vars(kind).items():
        is_property = isinstance(member, property | cached_property)
        if name.startswith("_") or not (is_property or inspect.isfunction(member)):
            continue
        if "Not public" in (words := prose(member)):
            continue
        if is_property:
            rows.append(f"| `{name}` | {' '.join(words.split())} |")
        else:
            methods.append(f"#### `{call(f'{kind.__name__}.{name}', member)}`\n\n{words}")
    return ["\n".join(["| property | meaning |", "|---|---|", *rows])] * bool(rows) + methods


def page():
    """Return the whole text of docs/api.md."""
    assert sorted(name for names in PARTS.values() for name in names) == sorted(tollwise.__all__)
    parts = [OPENING.strip()]
    for title, names in PARTS.items():
        parts.append(f"## {title}")
        for name in names:
            thing = getattr(tollwise, name)
            called = "Args:" in thing.__doc__
            parts += [f"### `{call(name, thing) if called else name}`", prose(thing)]
            if inspect.isclass(thing) and name != "Problem":  # its docstring lists what is public
                parts += members(thing)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
