"""What a study declares: the runs that it keeps, and the questions that they answer."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bagsim.report.study.plotting import Picture
from tools.results.evidence import Finding
from tools.results.runs import Run


@dataclass(frozen=True)
class Exhibit:
    """An experiment in experiments/ or experiments/published/, whose store is NAME.zarr."""

    name: str
    figures: tuple[str, ...] = ()  # how the names of the report's figures to keep begin
    draw: Callable[[Run], Iterable[Picture]] = lambda run: ()  # figures of the study's own
    main: tuple[str, ...] = ()  # how the names of those for the main page begin
    tables: bool = True  # whether the summary is kept as CSV files


@dataclass(frozen=True)
class Question:
    """A claim of the paper or a question beyond it. Each experiment answers for itself."""

    key: str  # under which records hold the answers
    title: str
    experiments: tuple[str, ...]
    note: str  # what the table shows
    measure: Callable[[Run], Finding]
    comment: str = ""  # what a reader of the main page should know besides
    figures: tuple[str, ...] = ()  # how the names of the figures to show with it begin
    side_by_side: bool = False  # the experiments add columns to the table, and not rows


@dataclass(frozen=True)
class Study:
    exhibits: tuple[Exhibit, ...] = ()
    claims: tuple[Question, ...] = ()  # of the paper: each gets a verdict
    questions: tuple[Question, ...] = ()  # beyond the paper


def all_exhibits(studies: Iterable[Study]) -> dict[str, Exhibit]:
    return {exhibit.name: exhibit for study in studies for exhibit in study.exhibits}


def all_questions(studies: Iterable[Study]) -> list[Question]:
    return [question for study in studies for question in (*study.claims, *study.questions)]
