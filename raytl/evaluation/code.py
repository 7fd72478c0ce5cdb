"""A hash of the code behind a method's scores, so that edited code never meets an old cache."""

import ast
import hashlib
import inspect
import sys
import uuid
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from raytl.methods.registry import METHODS, method_class, wrapper

_ROOT = Path(__file__).parents[2]
# All that a fold runs is in these modules and in those that they import, but for the method itself.
_SCORING = tuple(f"raytl.evaluation.{name}" for name in ("fold", "pairs", "control", "search"))


@cache
def code_digest(name: str | None = None) -> str:
    """Covers the scorer and the method of this name, with all of raytl that they import.

    Comments, docstrings and layout do not count, nor do other methods.
    """
    parts = [_modules_code(_SCORING), repr(METHODS.get(name or ""))]
    if name:
        parts += [own_code(cls) or "" for cls in (method_class(name), wrapper(method_class(name))) if cls]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:12]


def own_code(defined: Any) -> str | None:
    """A hash of the code of a class and its parents, or of a function. None if it has no file of its own."""
    parents = getattr(defined, "__mro__", [defined])
    ours = [parent.__module__ for parent in parents if str(parent.__module__).startswith("raytl.")]
    if parents[0].__module__ == "__main__" or "<" in parents[0].__qualname__:
        return None
    content = hashlib.sha256(_modules_code(ours).encode())
    for parent in parents:
        file = getattr(inspect.getmodule(parent), "__file__", None)
        if file and parent.__module__ not in ours and file.endswith(".py") and Path(file).is_file():
            content.update(Path(file).read_bytes())
    return content.hexdigest()


def _modules_code(roots: Iterable[str]) -> str:
    """The code of these modules, and of all of raytl that they import."""
    waiting, modules = list(roots), set[str]()
    while waiting:
        if (module := waiting.pop()) not in modules:
            modules.add(module)
            waiting += _parsed(module)[1]
    return "".join(_parsed(module)[0] for module in sorted(modules))


def _file(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next((file for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()), None)


@cache
def _parsed(module: str) -> tuple[str, list[str]]:
    """A module's code, and the modules of raytl that it imports."""
    file = _file(module)
    assert file is not None
    tree, imported = ast.parse(file.read_text(encoding="utf-8")), []
    if module == "raytl.methods.registry":  # its table lists the other methods too
        tree.body = [node for node in tree.body if not isinstance(node, ast.Assign | ast.AnnAssign)]
    statements: list[ast.AST] = [tree]
    for node in statements:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("raytl."):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            imported += [name if _file(name) else str(node.module) for name in names]
        elif isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names if alias.name.startswith("raytl.")]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node, False):
            del node.body[0]
        for block in ("body", "orelse", "finalbody", "handlers"):
            statements += getattr(node, block, ())
    return ast.dump(tree, annotate_fields=False), imported


def instance_digest(estimator: object) -> str:
    """A hash of a user's estimator, and of the code of every class and function that it holds.

    What has no file may be redefined unseen. It gets a new digest each time, as does what cannot be pickled.
    """
    from joblib.hashing import NumpyHasher

    codes: dict[str, str | None] = {}

    class Hasher(NumpyHasher):
        def save(self, part: Any) -> None:
            if inspect.isclass(part) or inspect.isfunction(part):
                codes[f"{part.__module__}:{part.__qualname__}"] = own_code(part)
            if (torch := sys.modules.get("torch")) and torch.is_tensor(part):  # its pickle holds its address
                part = part.requires_grad, part.detach().cpu().numpy()
            super().save(part)

    try:
        digest = Hasher().hash(estimator)
    except Exception:
        return uuid.uuid4().hex
    if None in codes.values():
        return uuid.uuid4().hex
    return hashlib.sha256(repr([digest, sorted(codes.items())]).encode()).hexdigest()
