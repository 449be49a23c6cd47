"""`analyze --by`: the main job for each group of a fleet."""
