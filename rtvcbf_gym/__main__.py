"""`python -m rtvcbf_gym`."""

import sys

from rtvcbf_gym.cli import main

if __name__ == "__main__":
    sys.exit(main())
