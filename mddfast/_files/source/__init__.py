"""Stage 1, bytes: `fetch` gets them, `decoding` turns text into UTF-8, and `limits` holds the sizes
past which a file is refused.
"""
