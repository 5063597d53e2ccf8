"""`python -m swdae`."""

from swdae.cli.app import main

if __name__ == "__main__":
    main()
