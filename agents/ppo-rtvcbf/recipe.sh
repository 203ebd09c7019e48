#!/bin/sh
rtvcbf train --shield rtvcbf --theta 0.3:0.95 --steps 3000000 --seed 0 \
    --set action_scale=0.02 \
    --set reward_progress=10.0 \
    --set reward_time=3.0 \
    --set reward_docking=20.0 \
    --set reward_failure=3.0 \
    --set gamma=0.998 \
    --set n_steps=256 \
    --out runs/ppo-rtvcbf
