"""`python -m tickvar`"""

from tickvar.cli.main import main

if __name__ == "__main__":
    main()
