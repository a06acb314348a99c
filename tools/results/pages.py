"""The pages of results/, from the records there and nothing else."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from tools.results.evidence import MISSING, verdict
from tools.results.records import Answer, Record, read_record
from tools.results.study import Question, Study, all_exhibits

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    undefined=StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


class Shown(NamedTuple):
    """A figure on a page."""

    experiment: str
    file: str
    caption: str


@dataclass(frozen=True)
class Section:
    """A question, with the answers of those of its experiments that were run."""

    question: Question
    records: Mapping[str, Record]

    @cached_property
    def answers(self) -> list[Answer]:
        records = (self.records.get(name) for name in self.question.experiments)
        found = (record.answers.get(self.question.key) for record in records if record)
        return [answer for answer in found if answer]

    @property
    def measured(self) -> bool:
        return any(answer.measured for answer in self.answers)

    @property
    def gist(self) -> str:
        return next((answer.gist for answer in self.answers if answer.measured), "")

    @property
    def remark(self) -> str:
        return " ".join(one.remark for one in self.answers if one.measured and one.remark)

    @property
    def verdict(self) -> str:
        """An experiment that has not answered counts as one missing number."""
        unanswered = Counter({MISSING: len(self.question.experiments) - len(self.answers)})
        return verdict(sum((Counter(answer.outcomes) for answer in self.answers), +unanswered))

    @property
    def table(self) -> list[list[str]]:
        """The headings, and then the rows."""
        rows = [row for answer in self.answers for row in answer.rows]
        if self.question.side_by_side:
            by_label: dict[str, dict[str, str]] = {}
            for row in rows:
                by_label.setdefault(next(iter(row.values())), {}).update(row)
            rows = list(by_label.values())
        columns = list(dict.fromkeys(column for row in rows for column in row))
        return [columns, *([row.get(column, "") for column in columns] for row in rows)]

    @property
    def anchor(self) -> str:
        """As GitHub derives it from the heading."""
        return re.sub(r"[^\w\- ]", "", self.question.title.lower()).replace(" ", "-")

    @property
    def figures(self) -> list[Shown]:
        names, starts = self.question.experiments, self.question.figures
        return [one for name in names for one in _figures(self.records, name, starts)]


def _figures(records: Mapping[str, Record], name: str, starts: tuple[str, ...]) -> Iterator[Shown]:
    for file, caption in records[name].figures.items() if name in records else ():
        if file.startswith(starts):
            yield Shown(name, file, caption)


def pages(studies: Sequence[Study], folder: Path) -> dict[Path, str]:
    exhibits = all_exhibits(studies)
    records = {name: record for name in exhibits if (record := read_record(folder / name))}
    beyond = [Section(question, records) for study in studies for question in study.questions]
    values = {
        "names": list(exhibits),
        "records": records,
        "claims": [Section(claim, records) for study in studies for claim in study.claims],
        "beyond": [section for section in beyond if section.measured],
        "main": [one for name in exhibits for one in _figures(records, name, exhibits[name].main)],
        "core_hours": sum(record.core_hours for record in records.values()),
        "full_hours": _full_hours(folder / "full-costs.csv"),
    }

    def render(template: str, **more: object) -> str:
        text = _TEMPLATES.get_template(f"{template}.jinja").render(values | more)
        return re.sub(r"\n{3,}", "\n\n", text).strip() + "\n"

    return {folder / page: render(page) for page in ("README.md", "evidence.md")} | {
        folder / name / "README.md": render("experiment.md", name=name, record=record)
        for name, record in records.items()
    }


def write_pages(studies: Sequence[Study], folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in pages(studies, folder).items():
        path.write_text(text, "utf-8")
    return folder / "README.md"


def _full_hours(path: Path) -> dict[str, str]:
    """What `bagsim plan` gave for the whole of each reduced experiment."""
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    return {row["experiment"]: row["core_hours"] for row in csv.DictReader(lines)}
