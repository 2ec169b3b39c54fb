"""The Python interface. Its public names are those that `mostly` itself exports."""
