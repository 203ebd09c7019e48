"""Tools that know nothing of spacecraft or shields: checks, files, compilation, threads."""
