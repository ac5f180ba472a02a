"""`vibgate scan`: the engine over recordings, as fast as it goes."""

from agent.cli.scan.command import add_arguments, run

__all__ = ["add_arguments", "run"]
