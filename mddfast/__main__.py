"""`python -m mddfast` is the `mddfast` command."""

from mddfast._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
