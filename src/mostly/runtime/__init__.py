"""The process and its machine: resources, the disk cache, signals, and stopping work."""
