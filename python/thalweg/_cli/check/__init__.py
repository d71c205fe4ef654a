"""`thalweg check`: which IMSL routines a program calls, and which of them are missing."""
