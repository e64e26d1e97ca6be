"""`python -m sspm_lib` is the `sspm` command."""

from sspm_lib.app.cli.command import main

if __name__ == "__main__":
    raise SystemExit(main())
