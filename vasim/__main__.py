"""`python -m vasim` is the `vasim` command."""

from vasim.cli.app import main

if __name__ == "__main__":
    main()
