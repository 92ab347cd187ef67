"""What a change does to recovery, silence and time, on development cases of every kind."""
