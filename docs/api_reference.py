"""The reference of the Python API. It is read from the source, so that types stand as they were written."""

import ast
import inspect
from itertools import zip_longest

from pydantic import BaseModel

import hw_model.errors
import risemu
from controller.estimation.interface import Estimator
from controller.reflection.interface import Optimizer


def one_line(text):
    return " ".join((text or "").split())


def call(name, function):
    function.args.args = [argument for argument in function.args.args if argument.arg not in ("self", "cls")]
    returns = ast.unparse(function.returns)
    text = f"{name}({ast.unparse(function.args)})" + f" -> {returns}" * (returns != "None")
    return "`" + "async " * isinstance(function, ast.AsyncFunctionDef) + text.replace("'", '"') + "`"


def attribute(node, following):
    """A line for what a constructor sets, if that is public and has a type and a description."""
    is_described = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
    if not (isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Attribute) and is_described):
        return None
    name = node.target.attr
    return None if name[0] == "_" else f"- `{name}: {ast.unparse(node.annotation)}` {one_line(following.value.value)}"


def member(name, node, following):
    """A line for a public field, property or method, or for the constructor."""
    if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
        described = isinstance(following, ast.Expr) and one_line(following.value.value)
        optional = " = …" * (node.value is not None)
        return f"- `{node.target.id}: {ast.unparse(node.annotation)}{optional}` {described or ''}"
    if not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        return None
    if node.name == "__init__":
        attributes = (attribute(*pair) for pair in zip_longest(node.body, node.body[1:]))
        return "\n".join([f"- {call(name, node)}", *filter(None, attributes)])
    if node.name.startswith("_"):
        return None
    described = one_line(ast.get_docstring(node))
    if any("property" in ast.unparse(decorator) for decorator in node.decorator_list):
        return f"- `{node.name}: {ast.unparse(node.returns)}` {described}"
    return f"- {call(node.name, node)} {described}"


def definition(export):
    # This one calls itself risemu's, for tracebacks.
    module = hw_model.errors if export is risemu.InputError else inspect.getmodule(inspect.unwrap(export))
    return next(
        node for node in ast.parse(inspect.getsource(module)).body if getattr(node, "name", "") == export.__name__
    )


def entry(name, export):
    node = definition(export)
    parts = [f"### {name}"]
    if isinstance(node, ast.ClassDef):
        bases = [base.__name__ for base in export.__bases__ if base.__name__ in (*risemu.__all__, "ValueError")]
        parts.append(" ".join([*(f"A kind of `{base}`." for base in bases), one_line(ast.get_docstring(node))]).strip())
        lines = [member(name, *pair) for pair in zip_longest(node.body, node.body[1:])]
        if issubclass(export, BaseModel):  # its fields are scenario keys, which have their own page
            fields = ", ".join(f"{field}=…" for field in export.model_fields)
            methods = [line for line, item in zip(lines, node.body, strict=True) if not isinstance(item, ast.AnnAssign)]
            lines = [f"- `{name}({fields})`", *methods]
        parts.append("\n".join(line.rstrip() for line in lines if line))
    else:
        parts += [call(name, node), one_line(ast.get_docstring(node))]
    return "\n\n".join(filter(None, parts))


def api():
    exports = {name: getattr(risemu, name) for name in risemu.__all__ if name != "aio"}
    groups = {
        "Functions": {name: export for name, export in exports.items() if not inspect.isclass(export)},
        "Classes": {name: export for name, export in exports.items() if inspect.isclass(export)},
        "What your own class must have": {"Estimator": Estimator, "Optimizer": Optimizer},
        "asyncio": {f"aio.{name}": getattr(risemu.aio, name) for name in risemu.aio.__all__},
    }
    parts = []
    for title, group in groups.items():
        parts += [f"## {title}", *(entry(name, export) for name, export in group.items())]
    return "\n\n".join(parts)
