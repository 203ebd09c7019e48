#!/bin/sh
rtvcbf train --scenario field --shield rtvcbf --seed 0 --out runs/ppo-rtvcbf-field
