"""The `sspm` command: one file a command, holding nothing but arguments and printing."""

from sspm_lib.moved import on_first_use

__getattr__, __dir__ = on_first_use(__name__, {"app.cli.command": "main"})
