"""The `invero` command."""

import signal
import sys

from . import _core


def main() -> None:
    """Runs the command with this process's arguments, and exits with its status."""
    # The command has its own handler, and Python's would never get its turn.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_core.command(["invero", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
