"""Files that people and other programs write: text, TOML and recordings."""
