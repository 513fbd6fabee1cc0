"""`netopt` and `python -m netopt`."""

import os
import sys


def main() -> None:
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # NumPy reads it once, when it is imported
    from netopt import cli

    sys.exit(cli.main(sys.argv[1:]))


if __name__ == "__main__":
    main()
