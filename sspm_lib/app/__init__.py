"""The application: reading users' files, saving, reports, batches and the `sspm` command."""

from sspm_lib.moved import on_first_use

__getattr__, __dir__ = on_first_use(__name__, {})
