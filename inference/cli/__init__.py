"""The `jaxsfs` command. Nothing in this package is public but the command itself.

A subcommand turns its flags into the arguments of a verb of `jaxsfs.inference`, and prints what that returns. The
modules here import JAX, NumPy and matplotlib only inside functions, so that `--help` and refusals are quick.
"""

import gc
import sys

_COMMANDS_WITHOUT_JAX = ("show", "vcf")


def main() -> None:
    # Importing and tracing make a million objects and little garbage, which the collector would search for often.
    gc.set_threshold(200_000, 20, 100)

    from ._terminal import protect_streams

    protect_streams()
    command = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if command not in _COMMANDS_WITHOUT_JAX and not command.startswith("-"):
        from ._startup import prepare

        prepare()

    from ._app import app

    try:
        app(prog_name="jaxsfs")
    finally:
        # Python would otherwise spend a fifth of a second collecting what is about to vanish.
        gc.freeze()
