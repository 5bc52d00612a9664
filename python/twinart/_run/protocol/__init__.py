"""Protocols: a run's decisions as a file. `protocol` reads one, `composing` makes one, and `text` is their TOML."""
