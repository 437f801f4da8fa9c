"""A command's help, which reads the same with each release of Typer."""

from typing import Any, get_type_hints

from typer.core import TyperArgument, TyperCommand


class PlainHelpCommand(TyperCommand):
    """Old releases of Typer escape brackets, and new ones show each argument's Python type."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [param for param in self.params if isinstance(param, TyperArgument)]
        return ["[OPTIONS]", *map(_usage, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            if isinstance(param, TyperArgument):
                sections["Arguments"].append((str(param.metavar), self._description(param)))
                continue
            record = param.get_help_record(ctx)
            if record is not None:
                flags, text = record
                sections["Options"].append((flags, text.replace("\\[", "[")))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _description(self, argument: TyperArgument) -> str:
        """Read the text from the signature, since Typer 0.16 loses it with recent Click."""
        annotation = get_type_hints(self.callback, include_extras=True)[str(argument.name)]
        text = annotation.__metadata__[0].help
        return text if argument.required else f"{text}  [default: {argument.default}]"


def _usage(argument: TyperArgument) -> str:
    name = str(argument.metavar).removesuffix("...")
    if argument.nargs != 1:
        name += "..."
    return name if argument.required else f"[{name}]"
