#!/bin/sh
rtvcbf train --shield rtvcbf --theta 0:0.95 --steps 3000000 --seed 2 --out runs/ppo-rtvcbf
