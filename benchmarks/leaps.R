# Arguments: a CSV file with the outcome last, and the largest size. Prints the seconds, then each size's RSS.
arguments <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(read.csv(arguments[1]))
library(leaps)
seconds <- system.time(
  found <- regsubsets(data[, -ncol(data)], data[, ncol(data)], intercept = FALSE, nvmax = as.integer(arguments[2]))
)[["elapsed"]]
cat(format(c(seconds, summary(found)$rss), digits = 15))
