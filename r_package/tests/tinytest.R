# The tests need the Python side. Where RETICULATE_PYTHON names one, its absence is a failure.
if (nzchar(Sys.getenv("RETICULATE_PYTHON")) || rlbridge::rl_available()) {
  tinytest::test_package("rlbridge", color = FALSE, verbose = 1)
}
