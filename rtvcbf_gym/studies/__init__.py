"""The studies behind the command line: a folder for each command, and `common` below them."""

from rtvcbf_gym.studies.moved import keep_importable

keep_importable()
