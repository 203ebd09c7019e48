"""The paper's filter for users' own control-affine systems."""
