! Thalweg needs no linker directive: pkg-config gives the link line.
