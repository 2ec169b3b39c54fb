"""Java PSL's rule files, and its JSON and YAML configurations."""

CONFIG_SUFFIXES = (".json", ".yaml", ".yml")
