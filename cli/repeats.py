"""An option that takes one value is refused a second, which would otherwise displace the first."""

from copy import copy

import click

from spforth.cli.help import GroupedCommands


class Commands(GroupedCommands):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command:
            _refuse_repeats(command, click.Context(command, ctx, name, resilient_parsing=True), rest)
        return name, command, rest


def _refuse_repeats(command: click.Command, context: click.Context, arguments: list[str]) -> None:
    collecting = copy(command)
    collecting.params = list(map(copy, command.params))
    single = [p for p in collecting.params if isinstance(p, click.Option) and not (p.multiple or p.is_flag)]
    for option in single:
        option.multiple = True
    given = collecting.make_parser(context).parse_args(list(arguments))[0]
    for option in single:
        if len(set(given.get(option.name or "", ()))) > 1:
            raise click.UsageError(f"{option.opts[0]} is given twice, but takes one value", context)
