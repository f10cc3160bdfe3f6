"""What to do about the scores. All of these rules are ours, not the trial's."""
