"""What programs and scripts can rely on, a line each. Run with a release's Python, it prints that release's list."""

import inspect

import typer
from pydantic import BaseModel

import risemu
from protocol.messages import BY_TYPE
from risemu.cli.app import app


def keys(model, prefix=""):
    for name, field in model.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, BaseModel):
            yield from keys(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name


def arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        yield f"argument {name} {argument.name}" + f" at {place}" * (argument.kind != argument.KEYWORD_ONLY)
        if argument.default is not argument.empty:
            yield f"optional {name} {argument.name}"


def exports():
    named = {name: getattr(risemu, name) for name in risemu.__all__}
    named |= {f"aio.{name}": getattr(risemu.aio, name) for name in risemu.aio.__all__}
    for name, export in named.items():
        yield f"export {name}"
        if inspect.isclass(export) and not issubclass(export, BaseException):
            inherited = dir(BaseModel) if issubclass(export, BaseModel) else dir(tuple)
            yield from (f"member {name}.{own}" for own in dir(export) if own[0] != "_" and own not in inherited)
        if callable(export) and not (inspect.isclass(export) and issubclass(export, BaseException)):
            yield from arguments(name, export)


def interface():
    yield from exports()
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"flag {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")
    yield from (f"key {key}" for key in keys(risemu.Scenario))
    for name, message in BY_TYPE.items():
        yield f"message {name}"
        yield from (f"field {name}.{field}" for field in message.model_fields)


if __name__ == "__main__":
    print(*interface(), sep="\n")
