"""The folder of a study's report: checked before any scoring, and replaced as a whole."""

import shutil
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from bagsim.errors import InputError
from bagsim.report.folders import OVERWRITE, names_in_writable
from bagsim.report.study.subject import Study

MANIFEST = ".bagsim-report"  # marks a folder as a report, and says of what, then lists its files


def write_folder(score: Callable[[], Study], folder: Path, subject: str, overwrite: bool) -> Path:
    """Returns the path of index.html. Only a report on the same `subject` is replaced unasked."""
    _check_folder(folder, subject, overwrite)
    from bagsim.report.study.page import write_page  # matplotlib is slow to import

    study = score()
    try:
        with TemporaryDirectory() as fresh:
            page = write_page(study, Path(fresh))
            _replace_report(folder, Path(fresh), subject)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    return folder / page.name


def _replace_report(folder: Path, fresh: Path, subject: str) -> None:
    """No figure of an earlier report stays behind, and the user's own files all do."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in _manifest(folder)[1:]:
        (folder / Path(name).name).unlink(missing_ok=True)
    names = sorted(file.name for file in fresh.iterdir())
    (folder / MANIFEST).write_text("\n".join([subject, *names]), "utf-8")
    for name in names:
        shutil.move(fresh / name, folder / name)


def _manifest(folder: Path) -> list[str]:
    path = folder / MANIFEST
    return path.read_text("utf-8").splitlines() if path.is_file() else []


def _check_folder(folder: Path, subject: str, overwrite: bool) -> None:
    if not names_in_writable(folder):
        return
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} already holds something else. Choose another folder.")
    if _manifest(folder)[:1] != [subject] and not overwrite:
        raise InputError(f"{folder} holds another report. Choose another folder, or {OVERWRITE}.")
