"""The public names of some subjects, which ``jssr`` exports."""
