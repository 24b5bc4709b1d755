"""`python -m goldstein` is the `goldstein` command."""

from goldstein._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
