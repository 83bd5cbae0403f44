"""`python -m studies` is the command `atolab`."""

from studies.cli import main

if __name__ == "__main__":
    main()
