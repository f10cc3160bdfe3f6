"""These modules take in what people issue: they check signatures, hold alerts for approval, and sign the
hub's own.
"""
