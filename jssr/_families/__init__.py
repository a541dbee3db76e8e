"""Distribution families: the base class, the built-in families and the wrappers."""
