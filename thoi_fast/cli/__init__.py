"""The `thoi-fast` command. Its modules import the library only once a command runs."""

from thoi_fast.cli.entry import main

__all__ = ["main"]
