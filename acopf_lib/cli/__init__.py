"""The `acopf` command. Start at `commands.py`.

Nothing heavy is imported until the arguments say what is needed.
"""

from __future__ import annotations

from collections.abc import Sequence

from acopf_lib.base.errors import InputError
from acopf_lib.cli import commands, console
from acopf_lib.cli.arguments import parse
from acopf_lib.cli.console import BAD_INPUT, INTERRUPTED, NO_ANSWER, tell
from acopf_lib.cli.startup import start_lightly


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        arguments = parse(argv)
        command, as_json = arguments.pop("command"), arguments.pop("json", False)
        with console.guarded():
            start_lightly()
            with console.chatter_to_stderr():
                answer = getattr(commands, command)(**arguments)
            return console.show(answer, as_json)
    except InputError as error:
        tell(f"error: {error}")
        return BAD_INPUT
    except OSError as error:
        tell(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return BAD_INPUT
    except MemoryError:
        tell("error: there is not enough memory for this problem")
        return NO_ANSWER
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED
