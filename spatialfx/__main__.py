"""`python -m spatialfx` is the `spatialfx` command."""

from spatialfx.cli import main

if __name__ == "__main__":
    main()
