from pathlib import Path

from tools.mutants.faults import mutants_of

SOURCE = '''
def f(α: int | None = 2) -> int | None:
    """Words."""
    if not α:
        raise ValueError(α + 1)
    return 3 * α - min(α, 0.5)
'''.encode()


def test_each_mutant_has_one_fault_and_none_is_in_an_annotation_or_a_message():
    lines = SOURCE.decode().splitlines()
    planted = [m.planted(SOURCE).decode().splitlines() for m in mutants_of(Path("f.py"), SOURCE)]
    assert [[line.strip() for line in one if line not in lines] for one in planted] == [
        ["def f(α: int | None = (3)) -> int | None:"],
        ["if (α):"],
        ["return (3 * α + min(α, 0.5))"],
        ["return (3 / α) - min(α, 0.5)"],
        ["return (4) * α - min(α, 0.5)"],
        ["return 3 * α - max(α, 0.5)"],
        ["return 3 * α - min(α, (0.75))"],
    ]
