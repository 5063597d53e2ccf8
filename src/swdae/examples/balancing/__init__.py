"""The demo that closes the loop: exported C lets a controller balance a simulated flying-capacitor converter.

Start at `loop.py`.
"""
