"""Every small fault that a source file could have: a wrong operator, constant or name."""

import ast
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_OPERATORS: dict[type, type] = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult, ast.Mod: ast.FloorDiv, ast.Pow: ast.Mult,
    ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd, ast.And: ast.Or, ast.Or: ast.And,
    ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.In: ast.NotIn, ast.NotIn: ast.In,
}  # fmt: skip
_PAIRS = {
    "min": "max", "fmin": "fmax", "minimum": "maximum", "argmin": "argmax", "any": "all",
    "floor": "ceil", "sum": "mean", "triu": "tril", "zeros": "ones", "cause": "effect",
    "FORWARD": "BACKWARD", "OWN": "PAIRED", "low": "high",
}  # fmt: skip
_NAMES = _PAIRS | {second: first for first, second in _PAIRS.items()}


@dataclass(frozen=True)
class Mutant:
    path: Path
    span: tuple[int, int]  # of the bytes to replace
    line: int
    column: int  # from the line's first word
    old: str
    new: str
    context: str  # the line as it stands

    def planted(self, source: bytes) -> bytes:
        return source[: self.span[0]] + self.new.encode() + source[self.span[1] :]

    @property
    def name(self) -> str:
        """It stays the same while the code around the line moves."""
        return f"{self.path.as_posix()}: {self.context} @{self.column}: {self.old} => {self.new}"


def mutants_of(path: Path, source: bytes) -> Iterator[Mutant]:
    lines = source.splitlines(keepends=True)
    for node in _computing(ast.parse(source)):
        start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
        end = sum(map(len, lines[: node.end_lineno - 1])) + node.end_col_offset
        for changed in _changes(node):
            new = ast.unparse(changed)
            new = new if isinstance(node, ast.stmt | ast.Name | ast.Attribute) else f"({new})"
            line = lines[node.lineno - 1]
            column = node.col_offset - len(line) + len(line.lstrip())
            old, context = ast.unparse(node), line.decode().strip()
            yield Mutant(path, (start, end), node.lineno, column, old, new, context)


def _computing(node: Any) -> Iterator[Any]:
    """The expressions below a node, without annotations and the wording of messages."""
    if isinstance(node, ast.Raise | ast.JoinedStr):
        return
    if isinstance(node, ast.expr | ast.AugAssign):
        yield node
    for field, value in ast.iter_fields(node):
        if field not in ("annotation", "returns", "decorator_list"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from _computing(child)


def _changes(node: Any) -> Iterator[Any]:
    def but(**fields: Any) -> Any:
        other = copy.copy(node)
        vars(other).update(fields)
        return other

    match node:
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in _OPERATORS:
            yield but(op=_OPERATORS[type(op)]())
        case ast.Compare(ops=ops):
            for at, one in enumerate(ops):
                if type(one) in _OPERATORS:
                    yield but(ops=[*ops[:at], _OPERATORS[type(one)](), *ops[at + 1 :]])
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.Constant(value=bool(value)):
            yield but(value=not value)
        case ast.Constant(value=int(value)):
            yield but(value=value + 1)
        case ast.Constant(value=float(value)):
            yield but(value=value * 1.5 or 0.5)
        case ast.Name(id=name, ctx=ast.Load()) if name in _NAMES:
            yield but(id=_NAMES[name])
        case ast.Attribute(attr=name, ctx=ast.Load()) if name in _NAMES:
            yield but(attr=_NAMES[name])
