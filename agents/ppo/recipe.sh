#!/bin/sh
rtvcbf train --shield guarded --theta 0:0.95 --steps 3000000 --seed 0 --out runs/ppo
