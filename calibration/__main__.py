"""`python -m tbcalib`."""

from tbcalib.cli.main import main

main()
