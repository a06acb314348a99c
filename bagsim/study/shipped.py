"""The experiments that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def shipped() -> dict[str, Path]:
    """Their files by name: inside the package in a wheel, and beside it in a checkout."""
    inside, beside = _PACKAGE / "experiments", _PACKAGE.parent / "experiments"
    return {
        path.stem: path for path in sorted((inside if inside.is_dir() else beside).glob("*.toml"))
    }


def description(path: Path) -> str:
    """The comment on the file's first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
