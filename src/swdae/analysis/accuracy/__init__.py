"""How far off an estimate will be, in words, and against what the user needs."""
