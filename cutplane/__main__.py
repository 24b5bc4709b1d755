"""`python -m cutplane` is the `cutplane` command."""

from cutplane._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
