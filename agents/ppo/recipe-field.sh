#!/bin/sh
rtvcbf train --scenario field --shield guarded --theta 0.4:0.5 --steps 600000 --seed 2 --out runs/ppo-field
