"""results/ is built one experiment at a time, and its pages from the records alone."""

import re
import shutil

import pytest
from matplotlib.figure import Figure

import bagsim
from bagsim.errors import InputError
from bagsim.report.study.plotting import Picture
from tools.results.__main__ import RESULTS, build
from tools.results.evidence import Finding, Number, number
from tools.results.pages import pages
from tools.results.studies import STUDIES
from tools.results.study import Exhibit, Question, Study, all_questions


def test_the_committed_pages_are_those_of_the_committed_records():
    for path, text in pages(STUDIES, RESULTS).items():
        assert path.read_text("utf-8") == text, f"{path} is stale: run `make results`"


def test_every_link_leads_somewhere_and_every_file_is_linked():
    linked = {RESULTS / "full-costs.csv"}
    for page in RESULTS.rglob("*.md"):
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = (page.parent / target).resolve() if target else page
            linked.add(path)
            assert path.is_file(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, (page, anchor)
    assert {path for path in RESULTS.rglob("*") if path.is_file()} <= linked


def test_no_two_questions_share_a_key():
    keys = [question.key for question in all_questions(STUDIES)]
    assert len(set(keys)) == len(keys)


def recall(run):
    found = number(run, "recall", alpha=0.3, replicas=5).above(0)
    return Finding([{"experiment": run.name, "recall": found}], f"{run.name} has {found.text}")


def drawn(run=None):
    yield Picture("own", "A figure of its own.", Figure(figsize=(1, 1)))


TOY = Study(
    exhibits=(Exhibit("pc", draw=drawn, main=("own",)), Exhibit("rules", tables=False)),
    claims=(Question("recall", "Links are found", ("pc", "rules"), "Recall.", recall),),
)


@pytest.fixture(scope="module")
def stores(small, new_store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    for seed, name in enumerate(("pc", "rules")):
        shutil.copytree(new_store(small(f"seed={seed}")).path, folder / f"{name}.zarr")
    return folder


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_each_experiment_adds_its_own_rows_and_leaves_the_others_alone(stores, tmp_path):
    page = build([stores / "pc.zarr"], tmp_path, (TOY,)).read_text("utf-8")
    assert "**holds where decided** (1 ✓, 1 missing)" in page
    assert "![pc: own.png](pc/own.png)" in page
    before = files(tmp_path / "pc")

    page = build([stores / "rules.zarr"], tmp_path, (TOY,)).read_text("utf-8")
    assert "**holds** (2 ✓)" in page
    assert files(tmp_path / "pc") == before
    for name in ("pc", "rules"):
        cell = bagsim.open_results(stores / f"{name}.zarr").sel(alpha=0.3, replicas=5, links="all")
        row = f"| {name} | {cell.recall.item():+.4f} ± {cell.recall_se.item():.4f} ✓ |"
        assert row in (tmp_path / "evidence.md").read_text("utf-8")


def asking(draw=drawn):
    def measure(run):
        return Finding([{"size": Number(3, 0.5, ".1f")}], "It is about three.")

    question = Question("size", "How large is it?", ("pc",), "Size.", measure, figures=("own",))
    return (Study((Exhibit("pc", draw=draw, tables=False),), questions=(question,)),)


def test_a_question_beyond_the_paper_gets_its_gist_figure_and_table(stores, tmp_path):
    page = build([stores], tmp_path, asking()).read_text("utf-8")
    for part in ("It is about three.", "(pc/own.png)", "evidence.md#how-large-is-it)"):
        assert part in page
    assert "| size |\n|---|\n| 3.0 ± 0.5 |" in (tmp_path / "evidence.md").read_text("utf-8")


def test_a_build_that_fails_loses_nothing(stores, tmp_path):
    def broken(run):
        yield from drawn()
        raise ZeroDivisionError

    build([stores], tmp_path, asking())
    before = files(tmp_path / "pc")
    with pytest.raises(ZeroDivisionError):
        build([stores], tmp_path, asking(broken))
    assert files(tmp_path / "pc") == before


def test_a_source_without_results_is_refused(small, new_store, tmp_path):
    with pytest.raises(InputError, match="bagsim run all"):
        build([tmp_path], tmp_path / "results")
    empty = new_store(small(), filled=False).path
    with pytest.raises(InputError, match="Did you mean 'figure2'"):
        build([shutil.copytree(empty, tmp_path / "figur2.zarr")], tmp_path / "results")
    with pytest.raises(InputError, match="No model"):
        build([shutil.copytree(empty, tmp_path / "figure2.zarr")], tmp_path / "results")
