"""Reading files of measurements."""
