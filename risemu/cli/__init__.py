"""The `risemu` command."""

import sys

from risemu.shadowing import refuse_shadowing

# Here, as the commands' modules already import the other packages.
try:
    refuse_shadowing()
except ImportError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
