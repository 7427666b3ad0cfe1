"""Help pages, with the options in groups."""

from collections.abc import Iterable

import click

# An option that is not here is the command's own, and comes first.
GROUPS = {
    "Output": ("--output", "--json", "--report", "--out-tree", "--sites", "--ancestors"),
    "Values and data": ("--set", "--values", "--tree", "--alignment"),
    "Batches": ("--each", "--samples", "--column", "--burnin"),
    "Long runs": ("--jobs", "--scheduler", "--resume", "--threads", "--backend"),
}
READING = ("-e", "-D", "-I", "--syntax", "--allow-native", "--limit")  # explained once, on the first page
OWN = {"export": ("--json",)}  # where a name has another meaning


class GroupedCommand(click.Command):
    @classmethod
    def like(cls, command: click.Command) -> "GroupedCommand":
        grouped = cls(command.name)
        vars(grouped).update(vars(command))
        return grouped

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = {option.opts[-1]: option for option in self.params if isinstance(option, click.Option)}
        shared = {name for names in (*GROUPS.values(), READING) for name in names} - {*OWN.get(self.name or "", ())}
        write_section("Options", [option for name, option in options.items() if name not in shared], ctx, formatter)
        for title, names in GROUPS.items():
            write_section(title, [options[name] for name in names if name in options.keys() & shared], ctx, formatter)
        if reading := [name for name in READING if name in options]:
            formatter.write_paragraph()
            formatter.write_text(f"See spforth --help for {', '.join(reading)}.")


class GroupedCommands(click.Group):
    def add_command(self, cmd: click.Command, name: str | None = None) -> None:
        super().add_command(GroupedCommand.like(cmd), name)

    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order of their use, not of the alphabet."""
        return list(self.commands)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [option for option in self.commands["eval"].params if option.opts[-1] in READING]
        write_section("After any command that reads a program", options, ctx, formatter)


def write_section(
    title: str, options: Iterable[click.Parameter], context: click.Context, formatter: click.HelpFormatter
) -> None:
    if rows := [row for option in options if (row := option.get_help_record(context))]:
        with formatter.section(title):
            formatter.write_dl(rows)
