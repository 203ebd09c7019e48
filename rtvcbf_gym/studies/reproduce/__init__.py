"""`rtvcbf reproduce`: the paper's experiment."""

from rtvcbf_gym.studies.reproduce.paper import Flight, flights, limits, measures, reproduce

__all__ = ["Flight", "flights", "limits", "measures", "reproduce"]
