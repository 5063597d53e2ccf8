"""`python -m swdae`."""

from swdae.cli.supervisor import main

if __name__ == "__main__":
    main()
