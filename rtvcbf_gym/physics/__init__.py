"""The plant: orbit, relative motion, barriers and thrust errors. It knows nothing of Gymnasium."""
