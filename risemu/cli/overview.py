"""The list of commands in `risemu --help`."""

from typing import Any

from typer.core import TyperGroup


class CommandsByJob(TyperGroup):
    """Lists each command under its `rich_help_panel`, with its whole first paragraph. Typer's own panels would
    import much of Rich and draw boxes; its plain list has no groups, and cuts lines off."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        jobs: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            summary, _, _ = (command.help or "").partition("\n\n")
            job = getattr(command, "rich_help_panel", None) or "Commands"
            jobs.setdefault(job, []).append((name.ljust(width), " ".join(summary.split())))
        for job, rows in jobs.items():
            with formatter.section(job):
                formatter.write_dl(rows)
