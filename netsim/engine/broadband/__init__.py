"""Full-buffer users beside URLLC. No scheduler sees them, and no packet waits for them.

`trimming` cuts a scheduler's grants down to what they need. `service` is the last stage of `step`:
it makes long grants of what is left (`grants`), and sends them over a link (`blocks`).
"""
