"""Stage 1, bytes: `fetch` gets them and tells the format, `decoding` turns text into UTF-8, and
`limits` holds the sizes past which a file is refused.
"""
