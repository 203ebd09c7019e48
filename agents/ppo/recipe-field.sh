#!/bin/sh
rtvcbf train --scenario field --shield guarded --seed 0 --out runs/ppo-field
