"""`python -m implicitflow`."""

from implicitflow.cli.main import main

main()
