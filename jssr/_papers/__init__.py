"""The five papers, reproduced through jssr's public interface alone.

Each module has ``TITLE``, ``REPLICATES`` (the paper's own count) and ``sections(runner)``. The CSV
file of the same name holds the values that the paper prints.
"""

NAMES = ("deepthi", "sharma-singh-rathi", "hassan-basheikh", "rehana-jayakumar", "hassan-standby")
