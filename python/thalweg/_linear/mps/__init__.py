"""Reading MPS files: bytes to lines (source), to fields (records), to a program (sections)."""
