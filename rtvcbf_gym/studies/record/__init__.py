"""`rtvcbf record`: a film of one episode."""

from rtvcbf_gym.studies.record.film import record

__all__ = ["record"]
