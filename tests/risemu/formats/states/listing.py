import numpy as np

from tests.support import cli


def listed(*arguments):
    states = cli("states", *arguments, "--json").json["states"]
    return [10 ** (state["magnitude_db"] / 20) * np.exp(1j * np.radians(state["phase_deg"])) for state in states]
