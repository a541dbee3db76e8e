"""The public shell: it checks input, raises, warns and formats, and computes nothing itself."""
