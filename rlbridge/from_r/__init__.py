"""Where the R package enters. Private: it changes together with r_package/."""
