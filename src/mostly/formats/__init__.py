"""Other systems' model files, read into the one syntax tree."""
