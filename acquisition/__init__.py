"""From instruments or other people's files to a session on disk."""
