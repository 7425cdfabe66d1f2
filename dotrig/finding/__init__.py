"""Findings for the frames of a session: one frame, many over time, or in a process of their own."""
