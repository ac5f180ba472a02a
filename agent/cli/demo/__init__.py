"""`vibgate demo`."""

from agent.cli.demo.command import add_arguments, run

__all__ = ["add_arguments", "run"]
