#!/bin/sh
# At commit 0b9842d this gives the shipped weights bit for bit, without the flag --action.
rtvcbf train --action thrust --shield guarded --theta 0.3:0.95 --steps 3000000 --seed 0 \
    --set reward_fuel=8.0 \
    --set correction_penalty=0.5 \
    --set gamma=0.998 \
    --set gae_lambda=0.98 \
    --out runs/ppo-leaning
