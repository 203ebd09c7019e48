#!/bin/sh
rtvcbf train --scenario field --shield none --seed 0 --out runs/ppo-unshielded-field
