"""``python -m distlm``."""

from distlm.cli.main import program

program()
