"""An experiment's folder in results/: its record, and a small part of its report."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from pydantic import BaseModel

from bagsim import __version__
from bagsim.errors import InputError
from bagsim.metrics.scores import PAIR_CLASSES
from bagsim.report.study.figures import pictures
from bagsim.report.study.labels import usual_alpha
from bagsim.report.study.plotting import Picture
from bagsim.report.study.tables import csv_tables
from bagsim.report.style import style
from bagsim.study.store import Store
from tools.results.evidence import MISSING, Finding, judged
from tools.results.runs import Run
from tools.results.study import Exhibit, Question

DPI = 130
FILE = "record.json"


class Answer(BaseModel):
    """A finding as it is printed. Its numbers were judged before they were rounded."""

    gist: str
    remark: str = ""
    outcomes: dict[str, int] = {}  # how many numbers got each mark
    rows: list[dict[str, str]]

    @classmethod
    def of(cls, finding: Finding) -> "Answer":
        outcomes = [cell.outcome for row in finding.rows for cell in judged(row)]
        return cls(
            gist=finding.gist,
            remark=finding.remark,
            outcomes={outcome: outcomes.count(outcome) for outcome in outcomes},
            rows=[{column: str(cell) for column, cell in row.items()} for row in finding.rows],
        )

    @property
    def measured(self) -> bool:
        return set(self.outcomes) != {MISSING}


class Record(BaseModel):
    """All that the pages say of one experiment."""

    title: str
    version: str  # of the bagsim that scored it
    scale: str
    core_hours: float
    reductions: list[str] = []  # how it falls short of its file
    figures: dict[str, str] = {}  # each file's caption
    tables: list[str] = []
    answers: dict[str, Answer]  # by the question's key


def read_record(folder: Path) -> Record | None:
    path = folder / FILE
    return Record.model_validate_json(path.read_bytes()) if path.exists() else None


def write_record(record: Record, folder: Path) -> None:
    (folder / FILE).write_text(
        record.model_dump_json(indent=1, exclude_defaults=True) + "\n", "utf-8"
    )


def keep_store(exhibit: Exhibit, path: Path, questions: Iterable[Question], folder: Path) -> Record:
    run = Run(exhibit.name, Store.open(path))
    if not run.summary.models.any():
        raise InputError(f"No model of {path} is done. `bagsim run {path}` resumes it.")
    record = Record(
        title=run.title,
        version=__version__,
        scale=run.scale,
        core_hours=round(run.core_hours, 4),
        reductions=run.reductions,
        answers={
            question.key: Answer.of(question.measure(run))
            for question in questions
            if run.name in question.experiments
        },
    )
    return _keep(record, _pictures(exhibit, run), _tables(exhibit, run), folder)


def _pictures(exhibit: Exhibit, run: Run) -> Iterator[Picture]:
    yield from exhibit.draw(run)
    for picture in pictures(run.store, run.summary) if exhibit.figures else ():
        if picture.name.startswith(exhibit.figures):
            yield picture


def _tables(exhibit: Exhibit, run: Run) -> dict[str, pd.DataFrame]:
    if not exhibit.tables:
        return {}
    if run.experiment.data_sets:  # the published truths have no lags, so other scores are empty
        scores = csv_tables(run.summary.sel(links=list(PAIR_CLASSES)))["scores"]
        return {"scores": scores.dropna(axis="columns", how="all")}
    tables = csv_tables(run.summary)
    if "reliability" in exhibit.figures:
        tables["reliability"] = tables["reliability"].query(f"alpha == {usual_alpha(run.summary)}")
    else:
        del tables["reliability"], tables["ranking"]
    return tables


def _keep(
    record: Record, drawn: Iterable[Picture], tables: Mapping[str, pd.DataFrame], folder: Path
) -> Record:
    """The old folder may be all that is left of a long run, so it goes only for a whole new one."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder.parent) as scratch, style():
        fresh, tables = Path(scratch, "fresh"), dict(tables)
        fresh.mkdir()
        for picture in drawn:
            picture.figure.savefig(fresh / f"{picture.name}.png", dpi=DPI, bbox_inches="tight")
            record.figures[f"{picture.name}.png"] = picture.caption
            if picture.points is not None:
                tables[picture.name] = picture.points
        for name, table in tables.items():
            table.to_csv(fresh / f"{name}.csv", index=False, float_format="%.4g")
            record.tables.append(f"{name}.csv")
        write_record(record, fresh)
        if folder.exists():
            folder.rename(Path(scratch, "old"))
        fresh.rename(folder)
    return record
