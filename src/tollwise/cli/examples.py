"""The files that come with the package: the example city, and the worked studies on another."""

from pathlib import Path

from tollwise.model.errors import InputError, suggest

_PACKAGE = Path(__file__).parent.parent


def files(study: str | None) -> dict[str, Path]:
    """Those of a study, or else of the example, by the names that their copies get."""
    folder = _PACKAGE / ("example" if study is None else "studies")
    scenarios = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if study is not None and study not in scenarios:
        raise InputError(f"there is no study {study!r}. {suggest(study, scenarios)}")
    scenario = scenarios[study or "scenario"]
    text = scenario.read_text("utf-8")
    tables = [path for path in sorted(folder.glob("*.csv")) if f'"{path.name}"' in text]
    return {"scenario.toml": scenario} | {path.name: path for path in tables}
