# The extra that fits this R: the newest rpy2 installs on an older R, and then fails at import.
cat(if (getRversion() >= "4.5") "r" else "r-legacy")
