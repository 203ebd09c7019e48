"""`rtvcbf train --seeds`: several runs, and their curves and scores with intervals over seeds."""

from rtvcbf_gym.studies.seeds.report import LEGEND, score_table
from rtvcbf_gym.studies.seeds.run import manifest, stored_settings, train_seeds

__all__ = ["LEGEND", "manifest", "score_table", "stored_settings", "train_seeds"]
