"""An agent that lets a test stop a comparison at a known point, however fast the machine is."""

import os
import time
from pathlib import Path

import numpy as np

from rtvcbf_gym.studies.common.repeats import PROBED


class Held:
    """In a worker, it waits while the file `hold` exists, and dies once if `fatal` does."""

    def predict(self, observation, **_):
        if len(observation) > PROBED:  # The command's own process flies no more than that.
            signs = Path(os.environ["SIGNS"])
            while (signs / "hold").exists():
                time.sleep(0.01)
            if (signs / "fatal").exists():
                (signs / "fatal").unlink()
                os._exit(7)
        return np.tile([1.0, 0.0], (len(observation), 1)), None
