"""The command's entry point. It imports next to nothing until Ctrl-C is handled."""

import sys

from sampler_cli import process


def main() -> None:
    try:
        process.handle_interrupts()
        from sampler_cli.cli import app

        app.main()
    except (Exception, KeyboardInterrupt):
        if not process.was_interrupted:
            raise
        process.ignore_interrupts()
        from sampler_cli.cli.outcome import end_early

        end_early(sys.argv[1:], KeyboardInterrupt())


if __name__ == "__main__":
    main()
