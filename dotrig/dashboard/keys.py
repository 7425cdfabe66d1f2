"""Every key, once: the bindings, the help screen and the command palette all come from this table."""

from textual.binding import Binding

# Keys, how they are shown, the action, what it does, and its word in the footer if it has one.
KEYS = [
    ("space", "space", "toggle_play", "Pause or play the display", "Pause"),
    ("left", "←", "step(-1)", "Step back", ""),
    ("right", "→", "step(1)", "Step on", ""),
    ("pageup,shift+left", "PgUp", "scrub(-0.05)", "Scrub back", ""),
    ("pagedown,shift+right", "PgDn", "scrub(0.05)", "Scrub on", ""),
    ("home", "Home", "scrub(-1)", "Go to the start", ""),
    ("end", "End", "go_live", "Follow the newest frame", ""),
    ("less_than_sign", "<", "scale_speed(0.5)", "Play slower", ""),
    ("greater_than_sign", ">", "scale_speed(2)", "Play faster", ""),
    ("comma", ",", "jump_to_mark(-1)", "Jump to the last mark", ""),
    ("full_stop", ".", "jump_to_mark(1)", "Jump to the next mark", ""),
    ("w", "w", "move_cursor(0, 1, 0)", "Cursor up (or click a map)", ""),
    ("s", "s", "move_cursor(0, -1, 0)", "Cursor down", ""),
    ("a", "a", "move_cursor(-1, 0, 0)", "Cursor left", ""),
    ("d", "d", "move_cursor(1, 0, 0)", "Cursor right", ""),
    ("c", "c", "clear_cursor", "Cursor away", ""),
    ("left_square_bracket", "[", "move_cursor(0, 0, -1)", "Slice before", ""),
    ("right_square_bracket", "]", "move_cursor(0, 0, 1)", "Slice after", ""),
    ("x", "x", "turn_slice", "Slice along another axis", ""),
    ("plus,equals_sign", "+", "zoom(0.5)", "Narrow the colour scale", ""),
    ("minus", "-", "zoom(2)", "Widen the colour scale", ""),
    ("h", "h", "toggle_totals", "Total Hb and saturation", "HbT"),
    ("t", "t", "cycle_beside", "Truth, previous or neither", "Beside"),
    ("v", "v", "cycle_plot", "Findings, or one of 3 plots", "Plot"),
    ("f", "f", "show_details", "Warnings, findings, notes", ""),
    ("F", "F", "toggle_findings", "Findings off or on", ""),
    ("i", "i", "inspect", "Inspect or exclude channels", "Channels"),
    ("r", "r", "choose_method", "Change method or strength", "Method"),
    ("o", "o", "save_snapshot", "Save a snapshot", ""),
    ("n", "n", "start_rig", "Start a rig", ""),
    ("p", "p", "pause_rig", "Pause or resume the rig", ""),
    ("m", "m", "mark", "Mark an event", ""),
    ("b", "b", "new_baseline", "Take a new baseline", ""),
    ("e", "e", "tell_rig('stop')", "End the run, light off", ""),
    ("question_mark,f1", "?", "help", "Show the keys", "Help"),
    ("q,ctrl+c", "q", "app.quit", "Quit", "Quit"),
]


def bindings() -> list[Binding]:
    return [
        Binding(keys, action, word or what, show=bool(word), key_display=shown)
        for keys, shown, action, what, word in KEYS
    ]
