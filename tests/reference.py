"""Write docs/reference.md from the commands' help and the public docstrings: `make reference`."""

import dataclasses
import inspect
import re
import textwrap
from importlib import import_module
from pathlib import Path

import typer.main
from pydantic import BaseModel

import pastream
from pastream._cli.app import app

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
HEAD = """# Reference

Every command, flag and public name. `make reference` writes this page from the code.
"""


def cell(text):
    return " ".join(text.split()).replace("|", "\\|")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def flag_row(parameter):
    names = [*parameter.opts, *parameter.secondary_opts] if parameter.opts[0].startswith("-") else []
    value = "" if getattr(parameter, "is_flag", False) else parameter.metavar or parameter.name.upper()
    notes = [parameter.help or ""]
    if parameter.required and names:
        notes.append("Required.")
    elif parameter.default is not None and parameter.default is not False:
        notes.append(f"Default: `{parameter.default}`.")
    if parameter.envvar:
        notes.append(f"Or set `{parameter.envvar}`.")
    return f"`{' '.join([', '.join(names), value]).strip()}`", " ".join(notes)


def command_blocks():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"### pastream {name}"
        yield command.help
        if command.params:
            yield table(["Flag", "Meaning"], [flag_row(each) for each in command.params if not each.hidden])


def call(name, function):
    """Without annotations, which name private types and differ between versions of Python."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    return f"`{name}{inspect.Signature(parameters)}`"


def docstring_blocks(text):
    """numpydoc's sections become tables. Examples are left to the other pages."""
    introduction, *sections = re.split(r"\n(\w+)\n-{4,}\n", inspect.cleandoc(text or ""))
    if introduction.strip():
        yield introduction.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title != "Examples":
            entries = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", body, re.MULTILINE)
            yield table([title, "Meaning"], [(f"`{names}`", meaning) for names, meaning in entries])


def fields_of(kind):
    if kind is pastream.Progress:  # Its other fields serve the live line and the page.
        return [
            field.name for field in dataclasses.fields(kind) if field.name in pastream.Status.model_fields
        ]
    if issubclass(kind, BaseModel):
        return list(kind.model_fields)
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if field.repr and field.name[0] != "_"]
    return list(getattr(kind, "_fields", ()))


def member_blocks(kind):
    members = {}
    for owner in reversed(kind.__mro__):
        if owner.__module__.startswith("pastream"):
            members |= {name: getattr(kind, name) for name in vars(owner) if hasattr(kind, name)}
    for name, member in members.items():
        is_own = getattr(getattr(member, "fget", member), "__module__", "").startswith("pastream")
        if (
            is_own
            and not name.startswith("_")
            and (isinstance(member, property) or inspect.isroutine(member))
        ):
            head = f"`{name}`" if isinstance(member, property) else call(name, member)
            yield textwrap.indent("\n\n".join([head, *docstring_blocks(member.__doc__)]), "  ").replace(
                "  ", "- ", 1
            )


def name_blocks(name, value):
    yield f"### {name}"
    if not inspect.isclass(value):
        if inspect.isfunction(value):
            yield call(name, value)
        yield from docstring_blocks(value.__doc__ if inspect.isfunction(value) else "Marks a plugin's hook.")
        return
    fields, text = fields_of(value), vars(value).get("__doc__") or ""
    if "Parameters\n" in text:
        yield call(name, value.__init__)
    yield from docstring_blocks("" if text.startswith(f"{name}(") else text)
    if fields:
        yield f"Fields: {', '.join(f'`{field}`' for field in fields)}."
    yield from member_blocks(value)


def render():
    blocks = [HEAD.strip(), "## Commands", *command_blocks()]
    for module in map(import_module, ("pastream", *(f"pastream.{name}" for name in pastream._SUBMODULES))):
        blocks.append(f"## The module `{module.__name__}`")
        for name in module.__all__:
            blocks += name_blocks(name, getattr(module, name))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
